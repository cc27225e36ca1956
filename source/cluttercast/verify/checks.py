"""One check: measured values beside theory and its limits, and whether they pass."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

PASS, FAIL, NOT_CHECKED = "pass", "fail", "not checked"
TOO_FEW = "too few independent samples"


@dataclass(frozen=True)
class Curve:
    """Measured values beside theory and its limits, at each of `x`."""

    x: np.ndarray
    measured: np.ndarray
    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls,
        measured: ArrayLike,
        *,
        x: ArrayLike = 0,
        expected: ArrayLike = 0,
        low: ArrayLike = 0,
        high: ArrayLike,
    ) -> "Curve":
        """From numbers or arrays. What is left out is zero at every point."""
        columns = [np.atleast_1d(np.asarray(column, float)) for column in (x, measured, expected, low, high)]
        return cls(*np.broadcast_arrays(*columns))

    @classmethod
    def joined(cls, curves: Sequence["Curve"]) -> "Curve":
        return cls(*np.hstack([astuple(curve) for curve in curves]))

    def worst(self) -> int:
        """The point that uses most of its room. One that is not a number is the worst of all."""
        error = self.measured - self.expected
        room = np.where(error > 0, self.high - self.expected, self.expected - self.low)
        with np.errstate(all="ignore"):
            return int(np.argmax(np.where(error == 0, 0, np.abs(error) / np.abs(room))))


@dataclass(frozen=True)
class Sketch:
    """The evidence for a single figure, to be drawn. Nothing in it is judged."""

    caption: str
    labels: tuple[str, str]
    x: np.ndarray
    measured: np.ndarray
    lines: dict[str, np.ndarray]


@dataclass(frozen=True)
class Check:
    """One row. A check of a curve gives the figures of its worst point.

    One that is not checked is `excused` if the scenario is the cause, or if it was tested, though roughly.
    """

    name: str
    status: str
    measured: float | None = None
    expected: float | None = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    note: str = ""
    channel: int | None = None
    curve: Curve | None = field(default=None, repr=False, compare=False)
    excused: bool = False
    sketch: Sketch | None = field(default=None, repr=False, compare=False)

    @property
    def title(self) -> str:
        return self.name if self.channel is None else f"{self.name}, channel {self.channel}"


def unchecked(name: str, why: str = TOO_FEW, *, excused: bool = False) -> Check:
    return Check(name, NOT_CHECKED, note=why, excused=bool(excused))


def counted(name: str, faults: int, note: str) -> Check:
    """A check that something never happened."""
    return Check(name, FAIL if faults else PASS, measured=faults, expected=0, low=0, high=0, note=note)


def judged(
    name: str,
    curve: Curve,
    *,
    sharp: bool,
    note: str = "",
    unit: str = "",
    why: str = TOO_FEW,
    excused: bool = False,
) -> Check:
    """Fail outside the limits. Inside, pass only if they are `sharp` enough to have caught a fault.

    `note` may hold `{x}`, the place of the worst point.
    """
    at = curve.worst()
    figures = [float(column[at]) for column in (curve.measured, curve.expected, curve.low, curve.high)]
    measured, expected, low, high = figures
    status = FAIL if not low <= measured <= high else PASS if sharp else NOT_CHECKED
    note = why if status == NOT_CHECKED else note.format(x=curve.x[at])
    return Check(
        name,
        status,
        measured=measured,
        expected=expected,
        low=low,
        high=high,
        unit=unit,
        note=note,
        curve=curve,
        excused=bool(excused),
    )
