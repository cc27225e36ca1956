"""A `[[target]]`, which is placed either in a cell or in metres, and what it must fit."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_serializer, model_validator

from cluttercast.scenario.fields import (
    MAX_PULSE,
    MAX_TARGETS,
    Bearing,
    Cell,
    Decibels,
    Hertz,
    Number,
    Seconds,
    Speed,
    Whole,
)
from cluttercast.scenario.tables import Table, fault

if TYPE_CHECKING:
    from cluttercast.scenario.schema import Scenario

_IN_CELLS = ("cell", "cells_per_s", "doppler_hz")
_IN_METRES = ("range_m", "azimuth_deg", "speed_m_s", "course_deg", "at_pulse")
_DWELL_PULSES = 64
NEVER = (1 << 63) - 1


class Target(Table):
    cell: Cell = 0
    doppler_hz: Hertz = 0.0
    scr_db: Decibels = 10.0
    swerling: Annotated[Whole, Field(ge=0, le=4)] = 0
    start_s: Seconds = 0.0
    end_s: Seconds | None = None
    cells_per_s: Annotated[Number, Field(ge=-1e9, le=1e9)] = 0.0
    dwell_pulses: Annotated[Whole, Field(ge=1, le=MAX_PULSE)] = _DWELL_PULSES
    #: Only a target in metres has a range.
    range_m: Annotated[Number, Field(ge=0, le=1e15)] | None = None
    azimuth_deg: Bearing = 0.0
    speed_m_s: Speed = 0.0
    course_deg: Bearing = 0.0
    #: When it is at that range and azimuth. By default, when it appears.
    at_pulse: Annotated[Whole, Field(ge=0, le=NEVER)] | None = None

    def first_cell(self, scenario: "Scenario") -> int:
        if self.range_m is None:
            return self.cell
        return math.floor((self.range_m - scenario.first_range_m) / scenario.cell_m + 0.5)

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        if metres := [key for key in _IN_METRES if given.get(key) is not None]:
            if rivals := [key for key in _IN_CELLS if key in given]:
                raise fault(
                    rivals[0],
                    f"cannot stand beside {metres[0]}: a target has {', '.join(_IN_CELLS)}, "
                    "or else range_m, azimuth_deg, speed_m_s, course_deg",
                )
            if "range_m" not in metres:
                raise fault(metres[0], "needs range_m")
        return given

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise fault("end_s", f"must come after start_s ({self.start_s:g}), not at {self.end_s:g}")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, plain: Any) -> dict[str, Any]:
        others = _IN_METRES if self.range_m is None else _IN_CELLS
        return {key: value for key, value in plain(self).items() if key not in others}


Targets = Annotated[tuple[Target, ...], Field(max_length=MAX_TARGETS)]


@lru_cache(maxsize=1024)
def first_pulse_from(seconds: float, prf_hz: float) -> int:
    # Times are typed in decimal: 0.1 s at 1000 Hz is pulse 100, whichever way the float rounds.
    return min(math.ceil(Fraction(str(seconds)) * Fraction(str(prf_hz))), NEVER)


def check_targets(targets: tuple[Target, ...], scenario: "Scenario", name: str) -> None:
    """Refuse targets that do not fit the radar; `name` is the list's key."""
    radar = scenario.radar
    for index, target in enumerate(targets):
        if target.range_m is not None:
            _check_in_metres(target, scenario, f"{name}[{index}]")
        if target.cell >= radar.range_cells:
            limit = f"must be below radar.range_cells ({radar.range_cells})"
            raise fault(f"{name}[{index}].cell", f"{limit}, not {target.cell}")
        if abs(target.cells_per_s) > radar.prf_hz:
            raise fault(f"{name}[{index}].cells_per_s", "must be at most one cell a pulse")


def _check_in_metres(target: Target, scenario: "Scenario", name: str) -> None:
    radar, antenna, near_m = scenario.radar, scenario.antenna, scenario.first_range_m
    if not 0 <= target.first_cell(scenario) < radar.range_cells:
        far_m = near_m + (radar.range_cells - 1) * scenario.cell_m
        cells = f"from {near_m:.6g} to {far_m:.6g} m (radar.first_range_m, cell_m and range_cells)"
        raise fault(f"{name}.range_m", f"must lie in the cells, {cells}, not at {target.range_m:g}")
    if target.speed_m_s > (most := scenario.cell_m * radar.prf_hz):
        raise fault(f"{name}.speed_m_s", f"must be at most one cell a pulse, which is {most:g}")
    if antenna and antenna.rpm and target.dwell_pulses != _DWELL_PULSES:
        raise fault(
            f"{name}.dwell_pulses", "is for an antenna that stares; here a dwell is a pass of the beam"
        )
