"""What a verification found, as a table and as plain data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from cluttercast.scenario import Scenario
    from cluttercast.verify.pictures import Pictures

PASS, FAIL, NOT_CHECKED = "pass", "fail", "not checked"
TOO_FEW = "too few independent samples"
#: The clutter's main properties, and how the names of the checks that test each begin.
_MAIN = {
    "law": ("texture law", "intensity law", "intensity tail"),
    "ACF": ("texture ACF",),
    "Doppler width": ("Doppler width",),
}
COLUMNS = ("Check", "Result", "Measured", "Expected", "Limits", "Note")


@dataclass(frozen=True)
class Curve:
    """Measured values beside theory and its limits, at each of `x`."""

    x: np.ndarray
    measured: np.ndarray
    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, *columns: ArrayLike) -> "Curve":
        return cls(*np.broadcast_arrays(*(np.atleast_1d(np.asarray(column, float)) for column in columns)))

    def worst(self) -> int:
        """The point that uses most of its room. One that is not a number is the worst of all."""
        error = self.measured - self.expected
        room = np.where(error > 0, self.high - self.expected, self.expected - self.low)
        with np.errstate(all="ignore"):
            return int(np.argmax(np.where(error == 0, 0, np.abs(error) / np.abs(room))))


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

    @property
    def title(self) -> str:
        return self.name if self.channel is None else f"{self.name}, channel {self.channel}"


def unchecked(name: str, why: str = TOO_FEW, excused: bool = False) -> Check:
    return Check(name, NOT_CHECKED, note=why, excused=bool(excused))


def counted(name: str, faults: int, note: str) -> Check:
    """A check that something never happened."""
    return Check(name, FAIL if faults else PASS, faults, 0, 0, 0, note=note)


def judged(
    name: str,
    curve: Curve,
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
    return Check(name, status, measured, expected, low, high, unit, note, curve=curve, excused=bool(excused))


@dataclass(frozen=True)
class Verification:
    """The checks made on `pulses` of `cells` from `origin`, against `scenario`."""

    scenario: "Scenario"
    origin: str
    pulses: int
    cells: range
    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    pictures: tuple["Pictures", ...] = field(default=(), repr=False)

    def _unproven(self) -> Iterator[tuple[str, list[Check]]]:
        """Each main property of each channel that no check passed or failed, with those checks."""
        for channel in dict.fromkeys(check.channel for check in self.checks):
            for name, starts in _MAIN.items():
                own = [c for c in self.checks if c.channel == channel and c.name.startswith(starts)]
                if own and all(check.status == NOT_CHECKED for check in own):
                    yield name, own

    @property
    def untested(self) -> list[str]:
        """The main properties that could not be judged, in one channel or more."""
        return list(dict.fromkeys(name for name, _ in self._unproven()))

    @property
    def verdict(self) -> str:
        """One of pass, fail, and inconclusive, which means that a main property wants more data."""
        if any(check.status == FAIL for check in self.checks):
            return FAIL
        wanting = any(not any(check.excused for check in own) for _, own in self._unproven())
        return "inconclusive" if wanting or not self.pulses else PASS

    @property
    def passed(self) -> bool:
        return self.verdict == PASS

    def summary(self) -> str:
        statuses = [check.status for check in self.checks]
        return (
            f"{self.verdict.upper()}: {statuses.count(PASS)} passed, {statuses.count(FAIL)} failed, "
            f"{statuses.count(NOT_CHECKED)} not checked"
        ) + (f"; not settled: the {', '.join(self.untested)}" if self.untested else "")

    def description(self) -> str:
        cells = f"cells {self.cells.start} to {self.cells.stop - 1}"
        return f"{self.pulses:,} pulses of {cells} from {self.origin}"

    def rows(self) -> list[tuple[str, ...]]:
        """The checks as text, under `COLUMNS`."""
        return [
            (
                check.title,
                check.status,
                _figure(check.measured, check.unit),
                _figure(check.expected, check.unit),
                "" if check.low == check.high else f"{_figure(check.low)} to {_figure(check.high)}",
                check.note,
            )
            for check in self.checks
        ]

    def __str__(self) -> str:
        rows = [COLUMNS, *self.rows()]
        widths = [max(len(row[column]) for row in rows) for column in range(len(COLUMNS))]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self.description(), *self.notes, "", *table, "", self.summary()])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A figure that is absent or unbounded is None."""
        keys = ("name", "channel", "status", "measured", "expected", "low", "high", "unit", "note")
        return {
            "format": "cluttercast-verification",
            "version": 1,
            "verdict": self.verdict,
            "passed": self.passed,
            "untested": self.untested,
            "origin": self.origin,
            "pulses": self.pulses,
            "cells": [self.cells.start, self.cells.stop],
            "notes": list(self.notes),
            "checks": [{key: _plain(getattr(check, key)) for key in keys} for check in self.checks],
            "scenario": self.scenario.to_dict(),
        }

    def html(self) -> str:
        """The self-contained report."""
        from cluttercast.verify.page import build_page

        return build_page(self).html()


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return (f"{value:,}" if isinstance(value, int) else f"{value + 0.0:.4g}") + f" {unit}".rstrip()
