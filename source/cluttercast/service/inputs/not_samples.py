"""Tells messages that are not bare samples from those that are, by marks that samples all but never have."""

import re
import struct

import numpy as np

_SEND_BYTES = "send the samples' own bytes, as array.tobytes() gives them"
_STREAM_SINK = "use a ZMQ PUSH Sink or PUB Sink, with PDU to Tagged Stream before it"
_PDU = "GNU Radio PDUs (serialised PMTs), as a Message Sink does"
#: How a message starts, what it is, and the cure.
_KINDS = (
    (rb"\xf0\x5f\x01.{8}..\0{6}", "tags with its samples", "set Pass Tags to No in its sink"),
    # A pair of metadata, which is nothing or a dictionary, and a vector; or the vector alone.
    (rb"(\x07\x06)?\x0a[\0-\x0b]\0...\x01\0", _PDU, _STREAM_SINK),
    (rb"\x07[\x07\x09]\x07\x02\0[\x01-\x40][\w:]", _PDU, _STREAM_SINK),
    (rb"\x93NUMPY[\x01-\x03]\0", "NumPy's .npy files", _SEND_BYTES),
    (
        rb"\x80[\x04\x05]\x95....\0{4}|\x80[\x02\x03]c[\w.]+\n\w+\n",
        "pickles, as send_pyobj does",
        _SEND_BYTES,
    ),
    (rb"\x92[\x80-\x8f\xde].{0,2}\xa1v\x01\xa6stream", "frames in their form for MQTT", "send three parts"),
)
_ANY_KIND = re.compile(b"|".join(pattern for pattern, _, _ in _KINDS), re.DOTALL)
_TEXT = re.compile(rb"[\t\n\r -~]+")
_JSON = re.compile(rb"\s*(\{\s*\"[\w:. -]+\"\s*:|\[[\s\[]*-?\d)")
_HEAD_BYTES = 256
#: A vector alone has so short a mark that its length must fit too.
_VECTOR_TAG = 0x0A
_COUNT = struct.Struct(">I")
#: The power of a larger value does not fit a float32.
_ABSURD = np.float32(1e19).view(np.uint32)
#: Infinity and the usual NaN, which senders may mean.
_MEANT = (0x7F800000, 0x7FC00000)


def foreign_kind(message: memoryview) -> str | None:
    """What the message is and the cure, if it is evidently not samples."""
    head = bytes(message[:_HEAD_BYTES])
    if _ANY_KIND.match(head):
        for pattern, kind, cure in _KINDS:
            if re.match(pattern, head, re.DOTALL) and (head[0] != _VECTOR_TAG or _is_whole_vector(message)):
                return f"{kind}; {cure}"
    if _TEXT.fullmatch(head) and (
        _JSON.match(head) or (len(set(head)) > 8 and b" " in head and len(head) > 24)
    ):
        return f"text or JSON; {_SEND_BYTES}"
    return None


def _is_whole_vector(message: memoryview) -> bool:
    count = _COUNT.unpack_from(message, 2)[0]
    return count > 0 and len(message) - 8 in [count * size for size in (1, 2, 4, 8, 16)]


def is_absurd(iq: np.ndarray) -> bool:
    """Whether many values are huge or odd NaNs, as those of other types are when read as floats."""
    sizes = iq.reshape(-1)[:4096].view(np.uint32) & 0x7FFFFFFF
    absurd = np.count_nonzero((sizes > _ABSURD) & (sizes != _MEANT[0]) & (sizes != _MEANT[1]))
    return bool(absurd > max(1, 0.02 * np.count_nonzero(sizes)))
