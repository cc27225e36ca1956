"""A frame as a subscriber gets it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Buffer = bytes | memoryview


class Frame:
    """Consecutive pulses with their header. Each header key of the wire format is an attribute."""

    __slots__ = ("_iq", "header", "lateness_s", "missed", "missing", "payload", "restarted")

    def __init__(self, header: dict[str, Any], payload: Buffer) -> None:
        self.header = header
        #: The samples as they were sent.
        self.payload = payload
        #: How many frames were missed just before this one.
        self.missed = 0
        #: Whether this is the first frame of a run that replaced another.
        self.restarted = False
        #: Cells of a joined frame whose shard was absent. They are NaN.
        self.missing: tuple[range, ...] = ()
        #: When the caller got the frame, less `t0_ns`.
        self.lateness_s = 0.0
        self._iq: NDArray[np.complex64] | None = None

    @property
    def iq(self) -> NDArray[np.complex64]:
        """Samples in physical units, (pulses, cells) or (pulses, channels, cells). The caller owns them."""
        if self._iq is None:
            parts: NDArray[Any]
            if self.dtype == "ci16_le":
                parts = np.frombuffer(self.payload, "<i2").astype(np.float32)
            else:
                parts = np.frombuffer(self.payload, "<f4")
                if self.scale != 1 or not (parts.flags.aligned and parts.flags.writeable):
                    parts = parts.astype(np.float32)
            if self.scale != 1:
                parts *= np.float32(self.scale)
            shape = (self.cells,) if self.channels == 1 else (self.channels, self.cells)
            self._iq = parts.view(np.complex64).reshape(self.pulses, *shape)
        return self._iq

    @property
    def targets(self) -> list[dict[str, Any]]:
        """The truth: one entry for each target and each cell that it visits in this frame."""
        return self.header.get("targets", [])

    @property
    def stream(self) -> str:
        return self.header["stream"]

    @property
    def seq(self) -> int:
        return self.header["seq"]

    @property
    def first_pulse(self) -> int:
        return self.header["first_pulse"]

    @property
    def first_cell(self) -> int:
        return self.header["first_cell"]

    @property
    def pulses(self) -> int:
        return self.header["pulses"]

    @property
    def channels(self) -> int:
        return self.header["channels"]

    @property
    def cells(self) -> int:
        return self.header["cells"]

    @property
    def dtype(self) -> str:
        return self.header["dtype"]

    @property
    def scale(self) -> float:
        return self.header["scale"]

    @property
    def prf_hz(self) -> float:
        return self.header["prf_hz"]

    @property
    def sample_rate_hz(self) -> float | None:
        """The rate along a row, if the cells are raw fast-time samples."""
        return self.header.get("sample_rate_hz")

    @property
    def azimuth_deg(self) -> float | None:
        """With an antenna: where the first pulse points, clockwise from north."""
        return self.header.get("azimuth_deg")

    @property
    def azimuth_step_deg(self) -> float | None:
        return self.header.get("azimuth_step_deg")

    @property
    def t0_ns(self) -> int:
        return self.header["t0_ns"]

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """The payload may be a view of a socket's buffer, which cannot go to another process."""
        state = {name: getattr(self, name) for name in self.__slots__}
        if self._iq is not None and np.may_share_memory(self._iq, np.frombuffer(self.payload, np.uint8)):
            state["_iq"] = None
        return None, state | {"payload": bytes(self.payload)}

    def __repr__(self) -> str:
        return f"<Frame {self.seq} of {self.stream!r}: {self.pulses} × {self.channels} × {self.cells}>"
