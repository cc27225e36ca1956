"""DIFI packets (IEEE-ISTO 4900, a profile of VITA 49.2): their layout, and how version 1.1 is written.

Packets of one size are the rows of an array, so that a frame's worth is written or read in a few calls.
Times are whole picoseconds, in Python's integers where they count from an epoch: 64 bits hold 106 days.
"""

import struct
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PS = 10**12
HEADER_BYTES = 28
#: Of a whole IP packet.
SMALLEST_IP_BYTES = 128
#: A reference level is 16 bits, in steps of 1/128 dB.
LEVEL_STEPS, MOST_LEVEL_DB = 128, 255
#: What the seconds of a timestamp count.
UTC, GPS, POSIX = 1, 2, 3

Rows = NDArray[np.uint8]
Integers = NDArray[np.int64]

HEADER = np.dtype(
    [
        ("kind", "u1"),
        ("stamping", "u1"),
        ("words", ">u2"),
        ("stream", ">u4"),
        ("maker", ">u4"),
        ("information_class", ">u2"),
        ("packet_class", ">u2"),
        ("seconds", ">u4"),
        ("fraction", ">u8"),
    ]
)
_OUI = 0x6A621E
#: The first byte, the information class and the packet class.
DATA, CONTEXT, VERSION = (0x18, 0, 0), (0x49, 0, 1), (0x59, 1, 4)
IN_SAMPLES, IN_PICOSECONDS = 1, 2
CONTEXT_BODY = np.dtype(
    [
        ("fields", ">u4"),
        ("reference_point", ">u4"),
        ("bandwidth_hz", ">i8"),
        ("if_frequency_hz", ">i8"),
        ("frequency_hz", ">i8"),
        ("if_offset_hz", ">i8"),
        ("scaling_level", ">i2"),
        ("level", ">i2"),
        ("gains", ">i4"),
        ("sample_rate_hz", ">i8"),
        ("time_adjustment", ">i8"),
        ("calibrated_at", ">u4"),
        ("state", ">u4"),
        ("layout", ">u4"),
        ("repeats", ">u4"),
    ]
)
IN_HERTZ = ("bandwidth_hz", "if_frequency_hz", "frequency_hz", "if_offset_hz", "sample_rate_hz")
FIELDS, CHANGED = 0x7BB98000, 1 << 31
HZ = 1 << 20
_NEITHER_CALIBRATED_NOR_LOCKED = 0xA0000000
SIGNED_IQ = 0xA0
#: A state bit means something only if the bit 12 places higher is set.
OVER_RANGE, SAMPLE_LOSS, ENABLE = 13, 12, 12


class DifiContext(NamedTuple):
    """What a context packet says of its stream. The two flags come last, and are None if left open."""

    sample_rate_hz: float
    bits: int
    #: The power of a sine at full scale.
    reference_dbm: float
    frequency_hz: float = 0.0
    bandwidth_hz: float = 0.0
    if_frequency_hz: float = 0.0
    if_offset_hz: float = 0.0
    over_range: bool | None = None
    sample_loss: bool | None = None

    @property
    def scale(self) -> float:
        """The value of one count, where a sample of magnitude 1 is 0 dBm."""
        return float(10 ** (self.reference_dbm / 20) / (1 << self.bits - 1))


class Envelope(NamedTuple):
    """What the first of some packets says of itself."""

    stream: int
    #: How many packets of its kind came before it in its stream.
    number: int
    time_ps: int
    timescale: int = POSIX


def offsets_ps(first: int, offsets: Integers, rate_hz: int) -> Integers:
    """How long after sample `first` these later samples come, when sample n is at n × 10¹² // rate."""
    whole, part = divmod(PS, rate_hz)
    return offsets * whole + (first * PS % rate_hz + offsets * part) // rate_hz


def _packets(kind: tuple[int, int, int], envelope: Envelope, after_ps: Integers, bodies: Rows) -> Rows:
    rows = np.empty((len(bodies), HEADER_BYTES + bodies.shape[1]), np.uint8)
    rows[:, HEADER_BYTES:] = bodies
    heads = rows[:, :HEADER_BYTES].view(HEADER)[:, 0]
    heads["kind"], heads["information_class"], heads["packet_class"] = kind
    numbers = (envelope.number + np.arange(len(rows))) % 16
    heads["stamping"] = envelope.timescale << 6 | IN_PICOSECONDS << 4 | numbers
    heads["words"], heads["stream"], heads["maker"] = rows.shape[1] // 4, envelope.stream, _OUI
    second, fraction = divmod(envelope.time_ps, PS)
    carried, heads["fraction"] = np.divmod(fraction + after_ps, PS)
    heads["seconds"] = second + carried
    return rows


def _packet(kind: tuple[int, int, int], envelope: Envelope, body: bytes) -> Rows:
    return _packets(kind, envelope, np.zeros(1, np.int64), np.frombuffer(body, np.uint8)[None])


def data_packets(envelope: Envelope, after_ps: Integers, counts: NDArray[Any]) -> Rows:
    """One for each row of `counts`, which has I and Q in turn as >i2 or i1, so long after the envelope."""
    return _packets(DATA, envelope, after_ps, counts.view(np.uint8))


def context_packet(envelope: Envelope, context: DifiContext, changed: bool) -> Rows:
    state = _NEITHER_CALIBRATED_NOR_LOCKED
    for bit, flag in ((OVER_RANGE, context.over_range), (SAMPLE_LOSS, context.sample_loss)):
        if flag is not None:
            state |= 1 << bit + ENABLE | flag << bit
    body = np.zeros(1, CONTEXT_BODY)
    body["fields"], body["reference_point"], body["state"] = FIELDS | changed * CHANGED, 100, state
    body["level"] = round(context.reference_dbm * LEVEL_STEPS)
    body["layout"] = SIGNED_IQ << 24 | (context.bits - 1) << 6 | context.bits - 1
    for name in IN_HERTZ:
        body[name] = round(getattr(context, name)) * HZ
    return _packet(CONTEXT, envelope, body.tobytes())


def version_packet(envelope: Envelope, built: date) -> Rows:
    build = (built.year - 2000) << 25 | built.timetuple().tm_yday << 16 | 1 << 10
    return _packet(VERSION, envelope, struct.pack(">IIII", 2, 0xC, 4, build))


def unix_ns(time_ps: int, timescale: int) -> int:
    """GPS time began in 1980 and is 18 leap seconds ahead. UTC is taken to count as POSIX does."""
    return (time_ps + 500) // 1000 + (timescale == GPS) * (315_964_800 - 18) * 10**9
