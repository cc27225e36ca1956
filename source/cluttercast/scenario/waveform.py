"""The [waveform] table: the pulse that the radar sends, and the rate at which its receiver samples."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cluttercast.scenario.fields import (
    LIGHT_M_S,
    MAX_CELLS,
    MAX_HERTZ,
    AnyCase,
    Duration,
    Hertz,
    Number,
    Whole,
)
from cluttercast.scenario.tables import Choice, fault

MAX_WAVEFORM_SAMPLES = 1 << 18
#: The keys that say how to read `file`. They are options of `open_recording`.
READING_KEYS = ("variable", "sample_type", "decimal", "columns")

_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
#: A PRF such as 10e6 / 3000 cannot be typed exactly.
_WHOLE_WITHIN = 1e-9

_Parts = Annotated[tuple[Number, ...], Field(max_length=MAX_WAVEFORM_SAMPLES)]


class Waveform(Choice):
    SELECTOR = "model"
    OPTIONS: ClassVar[dict[str, dict[str, Any]]] = {
        "lfm": {"length_s": 10e-6, "bandwidth_hz": 5e6},
        "barker": {"chips": 13, "length_s": None},
        "impulse": {},
        "file": dict.fromkeys(("file", *READING_KEYS, "i", "q")),
    }

    sample_rate_hz: Annotated[Number, Field(ge=1, le=MAX_HERTZ)] = 10e6
    model: str = "lfm"
    length_s: Duration | None = None
    bandwidth_hz: Hertz | None = None
    chips: Whole | None = None
    #: Loading replaces the file, and the keys that say how to read it, by `i` and `q`.
    file: str | None = None
    variable: str | None = None
    sample_type: str | None = None
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    columns: str | tuple[str | Whole, ...] | None = None
    i: _Parts | None = None
    q: _Parts | None = None

    @property
    def length(self) -> int:
        """In samples."""
        if self.length_s is not None:
            return round(self.length_s * self.sample_rate_hz)
        return len(self.i) if self.i is not None else self.chips or 1

    @property
    def cell_m(self) -> float:
        return LIGHT_M_S / (2 * self.sample_rate_hz)

    def samples(self) -> NDArray[np.complex64]:
        """The pulse at `sample_rate_hz`, with unit energy. A matched filter correlates with these."""
        index, shape = np.arange(self.length), np.ones(1, complex)
        if self.model == "lfm":
            length_s, bandwidth_hz = cast(float, self.length_s), cast(float, self.bandwidth_hz)
            times_s = index / self.sample_rate_hz - length_s / 2
            shape = np.exp(1j * np.pi * bandwidth_hz / length_s * times_s**2)
        elif self.chips:
            code = np.array([1.0 if sign == "+" else -1.0 for sign in _BARKER[self.chips]])
            shape = code[index * self.chips // self.length]
        elif self.i:
            parts = np.array([self.i, self.q or np.zeros(self.length)])
            parts /= np.abs(parts).max()  # lest the squares overflow or vanish
            shape = parts[0] + 1j * parts[1]
        return (shape / math.sqrt(math.fsum(shape.real**2 + shape.imag**2))).astype(np.complex64)

    def interval(self, prf_hz: float) -> int:
        """The samples from one pulse to the next."""
        return round(self.sample_rate_hz / prf_hz)

    def check_interval(self, prf_hz: float) -> None:
        key, rate_hz = "waveform.sample_rate_hz", self.sample_rate_hz
        ratio = rate_hz / prf_hz
        if ratio > MAX_CELLS + 0.5:
            raise fault(key, f"gives {ratio:,.0f} samples from pulse to pulse; the limit is {MAX_CELLS:,}")
        if not math.isclose(ratio, round(ratio), rel_tol=_WHOLE_WITHIN):
            counts = [count for count in (math.floor(ratio), math.ceil(ratio)) if 1 <= count <= MAX_CELLS]
            rates = " and ".join(f"{count * prf_hz:.12g}" for count in counts)
            prfs = " or ".join(f"{rate_hz / count:.12g}" for count in reversed(counts))
            raise fault(
                key,
                f"must be a whole multiple of radar.prf_hz ({prf_hz:.12g}), not {rate_hz:.12g}; "
                f"nearest: {rates}, or a PRF of {prfs}",
            )

    @model_validator(mode="after")
    def _check_samples(self) -> Self:
        if self.model != "file" or self.file is not None:
            return self
        if self.i is None:
            raise fault("", "needs file, or the lists i and q, for model file")
        for key in READING_KEYS:
            if getattr(self, key) is not None:
                raise fault(key, "says how to read waveform.file, which is not given")
        if self.q is not None and len(self.q) != len(self.i):
            raise fault("q", f"must have as many entries as i ({len(self.i):,}), not {len(self.q):,}")
        if not self.i:
            raise fault("i", "is empty")
        if not (any(self.i) or any(self.q or ())):
            raise fault("", "is all zeros")
        return self

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        rate = f"sample_rate_hz ({self.sample_rate_hz:.12g})"
        if self.chips is not None and self.chips not in _BARKER:
            raise fault("chips", f"must be one of {', '.join(map(str, _BARKER))}, not {self.chips}")
        if abs(self.bandwidth_hz or 0) > self.sample_rate_hz:
            raise fault("bandwidth_hz", f"is wider than {rate}: {self.bandwidth_hz:.12g}")
        if self.chips and self.length < self.chips:
            least_s = self.chips / self.sample_rate_hz
            raise fault("length_s", f"makes the code wider than {rate}; it must be at least {least_s:.6g}")
        if self.length < 1:
            raise fault("length_s", f"is under one sample at {rate}, so the waveform is empty")
        if self.length > MAX_WAVEFORM_SAMPLES:
            raise fault("length_s", f"gives {self.length:,} samples; the limit is {MAX_WAVEFORM_SAMPLES:,}")
        return self
