"""Reads DIFI packets of version 1.1 or 1.2.1, from any sender."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluttercast.wire.difi.format import (
    CHANGED,
    CONTEXT,
    CONTEXT_BODY,
    DATA,
    ENABLE,
    FIELDS,
    HEADER,
    HEADER_BYTES,
    HZ,
    IN_HERTZ,
    IN_PICOSECONDS,
    IN_SAMPLES,
    LEVEL_STEPS,
    OVER_RANGE,
    PS,
    SAMPLE_LOSS,
    SIGNED_IQ,
    VERSION,
    DifiContext,
    Integers,
    Rows,
)

_FLOW_CONTROL = 6
_FASTEST_HZ = 1e11


class DataPackets(NamedTuple):
    """Packets of one stream and one size, as they came. Only a context tells what their payload means."""

    stream: int
    timescale: int
    #: Whether `fractions` count samples since the second, as against picoseconds.
    in_samples: bool
    payload_bits: int
    numbers: Integers
    seconds: Integers
    fractions: Integers
    payloads: Rows


class Described(NamedTuple):
    stream: int
    time_ps: int
    context: DifiContext


class Refused(NamedTuple):
    packets: int
    cause: str


def read_packets(rows: Rows) -> Iterator[DataPackets | Described | Refused]:
    """What these datagrams of one size hold. Version and flow-control packets are passed over."""
    size = rows.shape[1]
    if size <= HEADER_BYTES or size % 4:
        yield Refused(len(rows), f"{size} bytes cannot be a DIFI packet")
        return
    heads = np.ascontiguousarray(rows[:, :HEADER_BYTES]).view(HEADER)[:, 0]
    kind, packet_class, stamping = heads["kind"], heads["packet_class"], heads["stamping"]
    is_data = (kind == DATA[0]) & (packet_class | 2 == 2)
    is_context = (kind | 1 == CONTEXT[0]) & (packet_class | 2 == 3)
    is_other = (kind >> 4 == _FLOW_CONTROL) | ((kind | 0x11 == VERSION[0]) & (packet_class == VERSION[2]))
    unit = stamping >> 4 & 3
    is_timed = (stamping >> 6 > 0) & ((unit == IN_SAMPLES) | (unit == IN_PICOSECONDS))
    is_good = ~is_other
    for cause, holds in (
        ("it is no DIFI data or context packet", is_data | is_context),
        ("its size is not the one that its header gives", heads["words"] == size // 4),
        ("it has no valid timestamp", is_timed & (heads["fraction"] < PS)),
    ):
        if failed := int(np.count_nonzero(is_good & ~holds)):
            yield Refused(failed, cause)
        is_good &= holds
    for index in np.flatnonzero(is_good & is_context):
        yield _described(heads[index], rows[index, HEADER_BYTES:].tobytes())
    yield from _by_stream(heads, rows, np.flatnonzero(is_good & is_data))


def _by_stream(heads: NDArray[Any], rows: Rows, chosen: NDArray[np.intp]) -> Iterator[DataPackets]:
    keys = (heads["stream"].astype(np.int64) << 16 | heads["maker"] >> 27 << 8 | heads["stamping"] >> 4)[
        chosen
    ]
    for key in set(keys.tolist()):
        own = chosen[keys == key]
        own_heads, own_rows = (heads, rows) if len(own) == len(rows) else (heads[own], rows[own])
        yield DataPackets(
            stream=key >> 16,
            timescale=key >> 2 & 3,
            in_samples=key & 3 == IN_SAMPLES,
            payload_bits=8 * (rows.shape[1] - HEADER_BYTES) - (key >> 8 & 31),
            numbers=own_heads["stamping"].astype(np.int64) & 15,
            seconds=own_heads["seconds"].astype(np.int64),
            fractions=own_heads["fraction"].astype(np.int64),
            payloads=own_rows[:, HEADER_BYTES:],
        )


def _described(head: Any, body: bytes) -> Described | Refused:
    if len(body) != CONTEXT_BODY.itemsize or int.from_bytes(body[:4]) & ~CHANGED != FIELDS:
        return Refused(1, "its context does not have DIFI's fields")
    told = np.frombuffer(body, CONTEXT_BODY)[0]
    rate, state, layout, level = (int(told[name]) for name in ("sample_rate_hz", "state", "layout", "level"))
    # GNU Radio gives the wrong size for an item's field, but the right one for the item.
    bits = (layout & 63) + 1
    if layout >> 24 != SIGNED_IQ or not 4 <= bits <= 16:
        return Refused(1, f"its samples are not signed I and Q of 4 to 16 bits (format {layout:08X})")
    if not 1 <= rate / HZ <= _FASTEST_HZ:
        return Refused(1, f"its sample rate is {rate / HZ:g} Hz")
    over_range, sample_loss = (
        bool(state >> bit & 1) if state >> bit + ENABLE & 1 else None for bit in (OVER_RANGE, SAMPLE_LOSS)
    )
    context = DifiContext(
        **{name: int(told[name]) / HZ for name in IN_HERTZ},
        bits=bits,
        reference_dbm=level / LEVEL_STEPS,
        over_range=over_range,
        sample_loss=sample_loss,
    )
    fraction = int(head["fraction"])
    if head["stamping"] >> 4 & 3 == IN_SAMPLES:
        fraction = fraction * PS * HZ // rate
    return Described(int(head["stream"]), int(head["seconds"]) * PS + fraction, context)


def unpack_samples(payloads: Rows, samples: int, context: DifiContext) -> NDArray[np.complex64]:
    """The first `samples` of each payload, end to end and times the context's scale."""
    bits, counts = context.bits, payloads
    if bits in (8, 16):
        counts = payloads.view(f">i{bits // 8}")[:, : 2 * samples]
    else:
        # A value lies within three bytes. Shifted to the top of a word and back, it has its sign.
        byte, bit = np.divmod(np.arange(2 * samples, dtype=np.int32) * bits, 8)
        wide = np.pad(payloads, ((0, 0), (0, 2))).astype(np.int32)
        words = wide.take(byte, 1) << 24 | wide.take(byte + 1, 1) << 16 | wide.take(byte + 2, 1) << 8
        counts = words << bit >> 32 - bits
    parts = counts.astype(np.float32, order="C")
    parts *= np.float32(context.scale)
    return parts.reshape(-1).view(np.complex64)
