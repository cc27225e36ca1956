"""The scenario's tables, with every default and the checks between keys."""

import math
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_serializer, model_validator
from pydantic_core import PydanticCustomError

from cluttercast.scenario.fields import (
    MAX_CELLS,
    MAX_CHANGES,
    MAX_CHANNELS,
    MAX_FRAME_BYTES,
    MAX_HERTZ,
    MAX_PULSE,
    MAX_TABLE_ROWS,
    Cell,
    Decibels,
    Hertz,
    Number,
    Rate,
    Scale,
    Switchable,
    Whole,
)
from cluttercast.scenario.geometry import Antenna, Platform, Swell, Wind
from cluttercast.scenario.speckle import SPECTRUM_SPANS, Speckle
from cluttercast.scenario.tables import Choice, Table, fault
from cluttercast.scenario.targets import Targets, check_targets
from cluttercast.scenario.texture import LawTable, Texture
from cluttercast.scenario.waveform import Waveform

_SAMPLE_BYTES = 8
#: Where the cells lie if the scenario does not say.
_FIRST_RANGE_M, _CELL_M = 1000.0, 15.0
#: The scene is kept for as long as its echoes last, which is limited in pulses and in values.
_MOST_ECHO_PULSES, _MOST_ECHO_VALUES = 4096, 1 << 25
#: Lets 15 stand for 14.99.
_CELL_WITHIN = 0.005


class Radar(Table):
    prf_hz: Rate = 1000.0
    range_cells: Annotated[Whole, Field(ge=1, le=MAX_CELLS)] = 1024
    pulses_per_frame: Annotated[Whole, Field(ge=1, le=1 << 24)] = 64
    #: The carrier, the depth of a cell, and the range of cell 0.
    frequency_hz: Annotated[Number, Field(ge=1e6, le=MAX_HERTZ)] | None = None
    cell_m: Annotated[Number, Field(ge=1e-3, le=1e9)] | None = None
    first_range_m: Annotated[Number, Field(ge=0, le=1e9)] | None = None


class Profile(Choice):
    SELECTOR = "model"
    OPTIONS: ClassVar[dict[str, dict[str, Any]]] = {
        "power_law": {"exponent": 3.0, "first_range_m": _FIRST_RANGE_M, "cell_m": _CELL_M},
        "table": {"cells": None, "gains_db": None},
    }

    model: str = "power_law"
    exponent: Annotated[Number, Field(ge=-12, le=12)] | None = None
    first_range_m: Scale | None = None
    cell_m: Scale | None = None
    cells: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_TABLE_ROWS)] | None = None
    gains_db: Annotated[tuple[Decibels, ...], Field(max_length=MAX_TABLE_ROWS)] | None = None

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if self.model != "table":
            return self
        if self.cells is None or self.gains_db is None or len(self.cells) != len(self.gains_db):
            raise fault("", "needs cells and gains_db, of one length, for model table")
        if any(later <= earlier for earlier, later in pairwise(self.cells)):
            raise fault("cells", "must rise")
        return self


class Edge(Table):
    cell: Cell = 0
    step_db: Decibels = 10.0


class Clutter(Table):
    power_db: Decibels = 0.0
    profile: Annotated[Profile | None, Switchable] = None
    edge: Annotated[tuple[Edge, ...], Field(max_length=4096)] = ()


class Noise(Table):
    cnr_db: Decibels = 30.0


class Channel(LawTable):
    name: Annotated[str, Field(max_length=64)] | None = None
    power_db: Decibels = 0.0


class _LiveTable(Table):
    @classmethod
    def _unknown(cls, key: str) -> PydanticCustomError:
        return fault(key[:80], "cannot change live; clutter.power_db, speckle.doppler_hz, noise, target can")


class _LiveClutter(_LiveTable):
    power_db: Decibels | None = None


class _LiveSpeckle(_LiveTable):
    doppler_hz: Hertz | None = None


class LiveKeys(_LiveTable):
    """New values for keys that need no refit. A key that is left out stays as it was."""

    clutter: _LiveClutter = Field(default_factory=_LiveClutter)
    speckle: _LiveSpeckle = Field(default_factory=_LiveSpeckle)
    noise: Annotated[Noise | None, Switchable] = None
    target: Targets | None = None

    @property
    def sets_noise(self) -> bool:
        return "noise" in self.model_fields_set

    @model_serializer(mode="wrap")
    def _dump(self, plain: Any) -> dict[str, Any]:
        tables = {key: value for key, value in plain(self).items() if value != {}}
        return {"noise": False, **tables} if self.sets_noise else tables


class Change(Table):
    first_pulse: Annotated[Whole, Field(ge=0, le=MAX_PULSE)] = 0
    set: LiveKeys = Field(default_factory=LiveKeys)
    #: The Doppler phases at that pulse, of the clutter and then of each target, in units of 2⁻⁶⁴ turn.
    phases: tuple[Annotated[str, Field(pattern="^[0-9a-f]{16}$")], ...] | None = None

    @model_validator(mode="after")
    def _check_phases(self) -> Self:
        keys = self.set
        if self.phases is not None and (
            keys.speckle.doppler_hz is None or keys.target is None or len(self.phases) != len(keys.target) + 1
        ):
            raise fault(
                "phases", "must have one entry for set.speckle.doppler_hz and one for each set.target"
            )
        return self


class Scenario(Table):
    """Everything that fixes the samples. Frozen; make one with `load_scenario`."""

    version: Whole = 1
    seed: Annotated[Whole, Field(ge=0, lt=1 << 64)] | None = None
    radar: Radar = Field(default_factory=Radar)
    waveform: Annotated[Waveform | None, Switchable] = None
    clutter: Clutter = Field(default_factory=Clutter)
    texture: Texture = Field(default_factory=Texture)
    speckle: Speckle = Field(default={}, validate_default=True)
    noise: Annotated[Noise | None, Switchable] = None
    antenna: Annotated[Antenna | None, Switchable] = None
    swell: Annotated[Swell | None, Switchable] = None
    wind: Annotated[Wind | None, Switchable] = None
    platform: Annotated[Platform | None, Switchable] = None
    channel: Annotated[tuple[Channel, ...], Field(max_length=MAX_CHANNELS)] = ()
    target: Targets = ()
    change: Annotated[tuple[Change, ...], Field(max_length=MAX_CHANGES)] = ()

    @property
    def channels(self) -> int:
        """The number of channels."""
        matrices = self.texture.acf.matrices
        return len(self.channel) or (len(matrices[0]) if matrices else 1)

    @property
    def carrier_hz(self) -> float:
        return self.radar.frequency_hz or 9.4e9

    @property
    def cell_m(self) -> float:
        profile = self.clutter.profile or Profile()
        return self.waveform.cell_m if self.waveform else self.radar.cell_m or profile.cell_m or _CELL_M

    @property
    def first_range_m(self) -> float:
        if self.waveform or self.radar.first_range_m is not None:
            return self.radar.first_range_m or 0.0
        return (self.clutter.profile or Profile()).first_range_m or _FIRST_RANGE_M

    @property
    def frame_cells(self) -> int:
        """The cells of a whole frame: with a waveform, the samples from one pulse to the next."""
        return self.waveform.interval(self.radar.prf_hz) if self.waveform else self.radar.range_cells

    @property
    def echo_pulses(self) -> int:
        """The most pulses before its own that have a part in a row of raw samples."""
        if self.waveform is None:
            return 0
        length, interval = self.waveform.length, self.frame_cells
        # A waveform that outlasts the interval is convolved in parts, and rounds with one pulse more.
        return (self.radar.range_cells + length - 2) // interval + (length > interval)

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, defaults included, that `load_scenario` reads back."""
        tables = self.model_dump(mode="json", exclude_none=True)
        for table in (tables, tables["clutter"]):
            for key in [key for key, value in table.items() if value == []]:
                del table[key]
        return tables

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A power law along range counts from the radar's own ranges, unless it states others."""
        match given:
            case {"radar": dict(radar), "clutter": {"profile": dict(profile)} as clutter}:
                if Profile.chosen(profile) == "power_law":
                    ranges = {key: radar[key] for key in ("first_range_m", "cell_m") if radar.get(key)}
                    return {**given, "clutter": {**clutter, "profile": ranges | profile}}
        return given

    @model_validator(mode="after")
    def _check_antenna(self) -> Self:
        if self.antenna:
            self.antenna.check_step(self.radar.prf_hz)
        return self

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        radar, waveform = self.radar, self.waveform
        if waveform is None:
            return self
        waveform.check_interval(radar.prf_hz)
        if radar.cell_m and not math.isclose(radar.cell_m, waveform.cell_m, rel_tol=_CELL_WITHIN):
            text = f"is c / (2 sample_rate_hz) with a waveform: {waveform.cell_m:.6g}, not {radar.cell_m:g}"
            raise fault("radar.cell_m", text)
        if radar.first_range_m:
            raise fault("radar.first_range_m", "is 0 with a waveform; --cells picks a receive window")
        most = min(_MOST_ECHO_PULSES, _MOST_ECHO_VALUES // (self.channels * radar.range_cells))
        if self.echo_pulses > most:
            text = f"and the waveform make echoes that last {self.echo_pulses:,} pulses"
            raise fault("radar.range_cells", f"{text}; the limit for so many cells is {most:,}")
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        radar = self.radar
        size = radar.pulses_per_frame * self.channels * self.frame_cells * _SAMPLE_BYTES
        if size > MAX_FRAME_BYTES:
            cells = f"{self.frame_cells:,} samples a pulse" if self.waveform else "radar.range_cells"
            text = f"times {cells} makes frames of {size:,} bytes"
            raise fault("radar.pulses_per_frame", f"{text}; the limit is {MAX_FRAME_BYTES:,}, or 1 GiB")
        if (self.texture.rate_hz or 0) > radar.prf_hz:
            raise fault("texture.rate_hz", f"must be at most radar.prf_hz ({radar.prf_hz:g})")
        for index, edge in enumerate(self.clutter.edge):
            if edge.cell >= radar.range_cells:
                raise fault(f"clutter.edge[{index}].cell", "must be below radar.range_cells")
        return self

    @model_validator(mode="after")
    def _check_spectrum(self) -> Self:
        if table := self.speckle.spectrum:
            span_hz, (least, most) = max(table.doppler_hz) - min(table.doppler_hz), SPECTRUM_SPANS
            if not least <= span_hz / self.radar.prf_hz <= most:
                limits = f"{least:g} to {most:g} times radar.prf_hz ({self.radar.prf_hz:g})"
                raise fault("speckle.spectrum", f"spans {span_hz:g} Hz; it may span {limits}")
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        count = self.channels
        if not 1 <= count <= MAX_CHANNELS:
            raise fault("texture.acf.matrices", f"must have 1 to {MAX_CHANNELS} rows, one for each channel")
        squares = [("texture.acf.matrices", matrix) for matrix in self.texture.acf.matrices or ()]
        for key in ("correlation", "correlation_phase_deg"):
            matrix = getattr(self.speckle, key)
            if matrix is not None and count == 1:
                raise fault(f"speckle.{key}", "is between channels; add a [[channel]] table for each")
            if matrix is not None and [len(row) for row in matrix] != [1]:
                squares.append((f"speckle.{key}", matrix))
        for key, matrix in squares:
            if [len(row) for row in matrix] != [count] * count:
                raise fault(key, f"must be {count} × {count}: a row and a column for each channel")
        return self

    @model_validator(mode="after")
    def _check_timeline(self) -> Self:
        check_targets(self.target, self, "target")
        for index, change in enumerate(self.change):
            check_targets(change.set.target or (), self, f"change[{index}].set.target")
            if index and change.first_pulse < self.change[index - 1].first_pulse:
                raise fault(f"change[{index}].first_pulse", "must not come before the change above it")
        return self
