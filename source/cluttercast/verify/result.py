"""What a verification found, as a table and as plain data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cluttercast.scenario import Scenario
from cluttercast.verify.checks import FAIL, NOT_CHECKED, PASS, Check
from cluttercast.verify.pictures import Pictures

#: The clutter's main properties, and how the names of the checks that test each begin.
_MAIN = {
    "law": ("texture law", "intensity law", "intensity tail", "raw intensity law"),
    "ACF": ("texture ACF",),
    "Doppler width": ("Doppler width", "raw Doppler"),
    "component powers": ("component powers",),
    "component spreads": ("component spreads",),
    "wave speed": ("wave speed",),
    "scan broadening": ("scan broadening",),
    "raw power": ("raw power",),
    "raw spectrum": ("raw spectrum",),
}
COLUMNS = ("Check", "Result", "Measured", "Expected", "Limits", "Note")


@dataclass(frozen=True)
class Verification:
    """The checks made on `pulses` of `cells` from `origin`, against `scenario`."""

    scenario: Scenario
    origin: str
    pulses: int
    cells: range
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    pictures: tuple[Pictures, ...] = field(repr=False)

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


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return (f"{value:,}" if isinstance(value, int) else f"{value + 0.0:.4g}") + f" {unit}".rstrip()
