"""ASTERIX CAT-240, edition 1.3: radar video with 8-bit cells, uncompressed, and one record to a datagram."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CATEGORY, _SUMMARY, _VIDEO, _EIGHT_BITS = 240, 1, 2, 4
#: The bits that announce a record's items. A video record has one header and one kind of block.
_SUMMARY_ITEMS, _VIDEO_ITEMS = 0xD108, 0xE388
_HEADER_IN_NS, _HEADER_IN_FS, _SMALL_BLOCKS, _LARGE_BLOCKS = 0x0800, 0x0400, 0x0040, 0x0020
_SMALL_BYTES, _LARGE_BYTES, _MOST_BLOCKS = 4, 64, 255
_TICKS_A_SECOND, _TICKS_A_DAY = 128, 128 * 86_400
_START = np.dtype(
    [
        ("category", "u1"),
        ("length", ">u2"),
        ("items", ">u2"),
        ("source", "u1", 2),
        ("kind", "u1"),
        ("index", ">u4"),
        ("azimuths", ">u2", 2),
        ("first_cell", ">u4"),
        ("cell_duration", ">u4"),
        ("resolution", ">u2"),
        ("valid_bytes", ">u2"),
        # It has 24 bits, of which a datagram needs only 16.
        ("valid_cells_high", "u1"),
        ("valid_cells", ">u2"),
        ("blocks", "u1"),
    ]
)
_TIME_BYTES = 3
#: The last cell that a record can name, and the longest that it can state.
LAST_CELL, LONGEST_CELL_S = (1 << 32) - 1, ((1 << 32) - 1) * 1e-9


def _times_of_day(unix_ns: NDArray[np.int64]) -> NDArray[np.uint8]:
    tick_ns = 10**9 // _TICKS_A_SECOND
    ticks = (unix_ns + tick_ns // 2) // tick_ns % _TICKS_A_DAY
    return ticks.astype(">u4").view(np.uint8).reshape(-1, 4)[:, -_TIME_BYTES:]


def summary_record(source: tuple[int, int], text: str, unix_ns: int) -> NDArray[np.uint8]:
    """As one row. The text has at most 255 ASCII characters."""
    body = bytes([*source, _SUMMARY, len(text)]) + text.encode("ascii")
    body += _times_of_day(np.array([unix_ns])).tobytes()
    return np.frombuffer(struct.pack(">BHH", _CATEGORY, 5 + len(body), _SUMMARY_ITEMS) + body, np.uint8)[None]


@dataclass(frozen=True, kw_only=True)
class RadialLayout:
    """How the cells of one pulse go into records. All have one size, so that many can be sent in a call."""

    #: The system area code and the system identification code.
    source: tuple[int, int]
    #: The first cell's range, in cells, and the time that an echo takes over one.
    first_cell: int
    cell_s: float
    cells: int
    most_bytes: int

    @property
    def parts(self) -> int:
        room = self.most_bytes - _START.itemsize - _TIME_BYTES
        small, large = (min(room // size, _MOST_BLOCKS) * size for size in (_SMALL_BYTES, _LARGE_BYTES))
        return math.ceil(self.cells / max(small, large))

    def records(
        self, video: NDArray[np.uint8], *, first_radial: int, edges_deg: NDArray[Any], unix_ns: NDArray[Any]
    ) -> NDArray[np.uint8]:
        """A row for each part of each radial. `edges_deg` has one entry more than there are radials.

        Records are numbered by their radial, so whatever is left out shows as a gap.
        """
        parts = self.parts
        each = math.ceil(self.cells / parts)
        is_small = each <= _SMALL_BYTES * _MOST_BLOCKS
        block = _SMALL_BYTES if is_small else _LARGE_BYTES
        blocks, firsts = math.ceil(each / block), each * np.arange(parts)
        rows = np.zeros((len(video), parts, _START.itemsize + blocks * block + _TIME_BYTES), np.uint8)
        in_fs = round(self.cell_s * 1e15) < 1 << 32
        edges = np.rint(edges_deg * (65536 / 360)).astype(np.int64) % 65536

        start = rows[..., : _START.itemsize].view(_START)[..., 0]
        start["category"], start["length"], start["kind"] = _CATEGORY, rows.shape[-1], _VIDEO
        header = _HEADER_IN_FS if in_fs else _HEADER_IN_NS
        start["items"] = _VIDEO_ITEMS | header | (_SMALL_BLOCKS if is_small else _LARGE_BLOCKS)
        start["source"], start["resolution"], start["blocks"] = self.source, _EIGHT_BITS, blocks
        numbers = first_radial * parts % (1 << 32) + np.arange(start.size).reshape(start.shape)
        start["index"] = numbers % (1 << 32)
        start["azimuths"] = np.stack([edges[:-1], edges[1:]], axis=1)[:, None]
        start["first_cell"] = self.first_cell + firsts
        start["cell_duration"] = round(self.cell_s * (1e15 if in_fs else 1e9))
        start["valid_bytes"] = start["valid_cells"] = np.minimum(each, self.cells - firsts)
        for part, first in enumerate(firsts):
            cells = video[:, first : first + each]
            rows[:, part, _START.itemsize : _START.itemsize + cells.shape[1]] = cells
        rows[..., -_TIME_BYTES:] = _times_of_day(unix_ns)[:, None]
        return rows.reshape(-1, rows.shape[-1])
