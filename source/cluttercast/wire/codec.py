"""Messages to bytes and back, with every check of wire format 1."""

import json
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack

from cluttercast.errors import InputError
from cluttercast.wire.frame import Buffer, Frame

VERSION = 1
ZMQ_PREFIX = b"clutter/"
FRAME_TOPIC, END_TOPIC, MANIFEST_TOPIC = b"clutter/frame", b"clutter/end", b"clutter/manifest"
#: The last manifest of a stream once more, for a subscriber that cannot ask for it any longer.
FINAL_TOPIC = b"clutter/final"
SAMPLE_BYTES = {"cf32_le": 8, "ci16_le": 4}
#: The largest I or Q of ci16_le, either way.
FULL_SCALE_COUNTS = 32767
MAX_HEADER_BYTES = 1 << 20
MAX_PAYLOAD_BYTES = 256 << 20
MAX_MANIFEST_BYTES = 16 << 20

_EXACT = 1 << 53
_INTEGERS = (
    ("seq", 0, _EXACT),
    ("first_pulse", 0, _EXACT),
    ("first_cell", 0, _EXACT),
    ("pulses", 1, _EXACT),
    ("channels", 1, _EXACT),
    ("cells", 1, _EXACT),
    ("t0_ns", -(1 << 63), 1 << 63),
)
# An array is allocated at its claimed length before its items are read.
_MAX_ITEMS = 1 << 17
_UNPACK_ERRORS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_BIN_LENGTH_BYTES = {b"\xc4": 1, b"\xc5": 2, b"\xc6": 4}
_USUAL_HEADER_BYTES = 4096


class MalformedError(InputError):
    """A message breaks the wire format."""


class End(NamedTuple):
    """The end of a stream. `retained`: an MQTT broker had stored it, so it may be an earlier run's."""

    stream: str
    frames: int
    reason: str
    retained: bool = False


Manifest = dict[str, Any]
Message = Frame | End | Manifest


def encode_header(header: dict[str, Any], packer: msgpack.Packer | None = None) -> bytes:
    """A header as msgpack. Whoever encodes thousands a second keeps a `packer`."""
    data: bytes = (msgpack.Packer() if packer is None else packer).pack(header)
    if len(data) > MAX_HEADER_BYTES:
        raise InputError(
            f"a frame's header would take {len(data):,} bytes, and the limit is {MAX_HEADER_BYTES:,}; "
            "lower radar.pulses_per_frame or the number of moving targets"
        )
    return data


def encode_mqtt_frame(header: dict[str, Any], payload: Buffer) -> bytes:
    """The array [header, samples], built with one copy of the samples."""
    return b"".join((b"\x92", encode_header(header), b"\xc6", len(payload).to_bytes(4, "big"), payload))


def encode_end(end: End) -> bytes:
    return encode_header({"v": VERSION, "stream": end.stream, "frames": end.frames, "reason": end.reason})


def decode_frame(header: Buffer, payload: Buffer) -> Frame:
    """The frame of a msgpack header and its samples. Raises MalformedError."""
    return _checked_frame(unpack_map(header), payload)


def promised_bytes(header: Buffer) -> int:
    """The size of the samples that a header announces, or 0 if it does not tell."""
    try:
        keys = unpack_map(header)
        shape = (operator.index(keys[key]) for key in ("pulses", "channels", "cells"))
        return math.prod(shape) * SAMPLE_BYTES[keys["dtype"]]
    except (MalformedError, KeyError, TypeError):
        return 0


def decode_mqtt_frame(message: bytes) -> Frame:
    """The frame in an MQTT payload, without copying its samples."""
    view = memoryview(message)
    # Only the head goes through msgpack, so that the header's limit also bounds the work.
    unpacker = msgpack.Unpacker(
        max_buffer_size=2 * MAX_HEADER_BYTES, read_size=_USUAL_HEADER_BYTES, max_array_len=_MAX_ITEMS
    )
    try:
        unpacker.feed(view[:_USUAL_HEADER_BYTES])
        items, start = unpacker.read_array_header(), unpacker.tell()
        try:
            header = unpacker.unpack()
        except msgpack.OutOfData:
            unpacker.feed(view[_USUAL_HEADER_BYTES : start + MAX_HEADER_BYTES])
            header = unpacker.unpack()
    except _UNPACK_ERRORS:
        raise MalformedError("it is not a msgpack array that starts with a header of up to 1 MiB") from None
    mark = unpacker.tell()
    width = _BIN_LENGTH_BYTES.get(message[mark : mark + 1])
    if items != 2 or type(header) is not dict or width is None:
        raise MalformedError("it is not an array of a map and a bin")
    payload = view[mark + 1 + width :]
    if int.from_bytes(view[mark + 1 : mark + 1 + width], "big") != len(payload):
        raise MalformedError("its samples are cut short, or bytes follow them")
    return _checked_frame(header, payload)


def decode_zmq(parts: Sequence[Buffer]) -> Message | None:
    """A ZeroMQ message; None for a topic that a subscriber need not know."""
    topic = parts[0]
    if topic not in (FRAME_TOPIC, END_TOPIC, MANIFEST_TOPIC, FINAL_TOPIC):
        return None
    if len(parts) != 3:
        raise MalformedError(f"it has {len(parts)} parts, not 3")
    if topic == FRAME_TOPIC:
        return decode_frame(parts[1], parts[2])
    return decode_end(parts[1]) if topic == END_TOPIC else decode_manifest(parts[2])


def decode_end(data: Buffer, retained: bool = False) -> End:
    header = unpack_map(data)
    _check_identity(header)
    frames, reason = header.get("frames"), header.get("reason")
    if type(frames) is not int or not 0 <= frames < _EXACT or type(reason) is not str:
        raise MalformedError("an end of stream needs a count of frames and a reason")
    return End(header["stream"], frames, reason, retained)


def decode_manifest(data: Buffer) -> Manifest:
    if len(data) > MAX_MANIFEST_BYTES:
        raise MalformedError("the manifest is larger than 16 MiB")
    try:
        manifest = json.loads(bytes(data))
    except (ValueError, RecursionError):
        manifest = None
    if type(manifest) is not dict:
        raise MalformedError("the manifest is not a JSON object")
    return manifest


def unpack_map(data: Buffer) -> dict[str, Any]:
    if len(data) > MAX_HEADER_BYTES:
        raise MalformedError("its header is larger than 1 MiB")
    try:
        header = msgpack.unpackb(data, max_array_len=min(len(data), _MAX_ITEMS))
    except _UNPACK_ERRORS:
        header = None
    if type(header) is not dict:
        raise MalformedError("its header is not one msgpack map")
    return header


def _check_identity(header: dict[str, Any]) -> None:
    version, stream = header.get("v"), header.get("stream")
    if type(version) is not int:
        raise MalformedError("its v is missing or not an integer")
    if version != VERSION:
        raise MalformedError(f"it has version {version}, and this reader knows version {VERSION}")
    if type(stream) is not str or not 1 <= len(stream.encode()) <= 128:
        raise MalformedError("its stream is not text of 1 to 128 bytes")


def _checked_frame(header: dict[str, Any], payload: Buffer) -> Frame:
    _check_identity(header)
    for key, low, high in _INTEGERS:
        value = header.get(key)
        if type(value) is not int or not low <= value < high:
            raise MalformedError(f"its {key} is missing, not an integer or out of range")
    for key in ("scale", "prf_hz"):
        value = header.get(key)
        if (type(value) is not float and type(value) is not int) or not 0 < value < math.inf:
            raise MalformedError(f"its {key} is not a finite number above 0")
    dtype = header.get("dtype")
    if type(dtype) is not str or dtype not in SAMPLE_BYTES:
        raise MalformedError("its dtype is neither cf32_le nor ci16_le")
    if "oldest" in header and not (type(header["oldest"]) is int and 0 <= header["oldest"] <= header["seq"]):
        raise MalformedError("its oldest is not an integer from 0 to seq")
    if "targets" in header:
        targets = header["targets"]
        if type(targets) is not list or any(type(target) is not dict for target in targets):
            raise MalformedError("its targets are not an array of maps")
    size = header["pulses"] * header["channels"] * header["cells"] * SAMPLE_BYTES[dtype]
    if size != len(payload):
        raise MalformedError(f"it has {len(payload):,} bytes of samples, and its shape needs {size:,}")
    if size > MAX_PAYLOAD_BYTES:
        raise MalformedError("its samples are larger than 256 MiB")
    return Frame(header, payload)
