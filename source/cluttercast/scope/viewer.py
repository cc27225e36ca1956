"""The pictures of one channel, brought up to date one look at a time."""

import base64
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cluttercast.measure.power import decibels, intensity
from cluttercast.measure.spectra import aliased, periodograms
from cluttercast.scope.echoes import PIECE_SAMPLES, Echoes
from cluttercast.scope.exceedance import Exceedance, Spans
from cluttercast.scope.raster import Raster, levels_of
from cluttercast.scope.recent import Excerpt

#: What the raster reads in a second of the stream and in one look, unless that would leave holes in it.
_SAMPLES_A_SECOND, _SAMPLES_A_LOOK = 400_000, 1 << 19
_MOST_PULSES_A_ROW = 16
#: How many plain samples cost as much as one that is compressed.
_COMPRESSION_COST = 3
#: A dwell is the pulses of one range-Doppler map. Wide scenes get the shorter, and vast ones what fits.
_DWELL, _SHORT_DWELL, _WIDE_SAMPLES, _MOST_DWELL_SAMPLES = 64, 32, 2048, 1 << 23
MOST_MARKS = 256


class Viewer:
    """`spans_of` gives the live values of those of some pulses for which they are still known."""

    def __init__(self, echoes: Echoes, spans_of: Callable[[range], Spans]) -> None:
        self._echoes, self._spans_of, self._geometry = echoes, spans_of, echoes.model.beam.geometry
        self._raster = Raster(self._geometry, math.ceil(len(echoes.cells) / echoes.column_cells))
        self._exceedance = Exceedance(echoes)
        is_short = echoes.width > _WIDE_SAMPLES or self._geometry.turn_deg_s or echoes.reach
        self._dwell = max(min(_SHORT_DWELL if is_short else _DWELL, _MOST_DWELL_SAMPLES // echoes.width), 1)
        #: How many pulses an excerpt should have.
        self.least_pulses = 2 * self._dwell + echoes.lag
        #: How many looks have found new pulses, and the first pulse that none has seen.
        self.looks = self._unseen = 0
        self._latest: dict[str, Any] = {}

    def layout(self) -> dict[str, Any]:
        """What never changes, as plain values for JSON."""
        echoes, geometry, model = self._echoes, self._geometry, self._echoes.model
        scenario = model.scenario
        mean = echoes.mean_clutter * 10 ** (scenario.clutter.power_db / 10) + model.noise_power
        mean_db = decibels(echoes.peaks(mean[None])[0], 1e-37)
        has_carrier = scenario.radar.frequency_hz or scenario.antenna or scenario.platform
        names = [channel.name for channel in scenario.channel] or [None] * scenario.channels
        return {
            "first_cell": echoes.cells.start,
            "cells": len(echoes.cells),
            "column_cells": echoes.column_cells,
            "cell_m": geometry.cell_m,
            "first_range_m": geometry.first_range_m,
            "prf_hz": geometry.prf_hz,
            "wavelength_m": geometry.wavelength_m if has_carrier else None,
            "turns": bool(geometry.turn_deg_s),
            "compressed": bool(scenario.waveform),
            "rows": self._raster.rows,
            "row_s": self._raster.row_pulses / geometry.prf_hz,
            "profile_db": np.round(mean_db, 1).tolist(),
            "channel": echoes.channel,
            "channel_names": names,
        }

    def pictures(self, since: int) -> dict[str, Any]:
        """What is new after that look, as plain values for JSON."""
        if since >= self.looks:
            return {}
        numbers, levels = self._raster.since(since)
        return {**self._latest, "rows": {"numbers": numbers, "levels": _text_of(levels)}}

    def look(self, excerpt: Excerpt) -> None:
        whole = range(excerpt.pulses.start, excerpt.pulses.stop - self._echoes.lag)
        if not (new := range(max(whole.start, self._unseen), whole.stop)):
            return
        self.looks, self._unseen = self.looks + 1, new.stop
        with np.errstate(all="ignore"):  # An input may hold NaN, and a law without a mean may overflow.
            if pulses := self._thinned(new):
                self._take(excerpt, pulses)
            self._latest = {
                "stride": pulses.step,
                "range_doppler": self._range_doppler(excerpt, self._dwell_in(excerpt, whole)),
                "exceedance": self._exceedance.curves(),
            }

    def _thinned(self, new: range) -> range:
        """Evenly spaced pulses that cost little. If there are still too many, the latest of them."""
        raster, width = self._raster, self._echoes.width
        most = max(_SAMPLES_A_LOOK // width, self._dwell)
        by_rate = (
            self._geometry.prf_hz
            * width
            / _SAMPLES_A_SECOND
            * (_COMPRESSION_COST if self._echoes.reach else 1)
        )
        wanted = max(by_rate, raster.row_pulses / _MOST_PULSES_A_ROW, len(new) / most)
        stride = min(math.ceil(wanted), raster.longest_stride)
        return new[-new.start % stride :: stride][-most:]

    def _take(self, excerpt: Excerpt, pulses: range) -> None:
        echoes = self._echoes
        power = np.empty((len(pulses), len(echoes.cells)), np.float32)
        for rows, iq in echoes.pieces(excerpt, pulses):
            power[rows] = intensity(iq)
        self._raster.add(pulses, echoes.peaks(power), self.looks)
        headers = list(excerpt.headers.values())
        if not any("targets_omitted" in header for header in headers):
            self._exceedance.add(
                pulses,
                power,
                is_free=echoes.free_of(echoes.truth(excerpt)),
                spans=self._spans_of(range(pulses.start, pulses[-1] + echoes.lag + 1)),
                step=headers[0]["scale"] if headers[0]["dtype"] == "ci16_le" else 0.0,
            )

    def _dwell_in(self, excerpt: Excerpt, whole: range) -> range:
        """The latest pulses, or those in which a turning beam has just passed its strongest target."""
        truth = self._echoes.truth(excerpt) if self._geometry.turn_deg_s else []
        if passed := [entry for entry in truth if "range_m" in entry]:
            entry = max(passed, key=lambda entry: entry["power"])
            middle = int(entry["first_pulse"] + entry["pulses"] // 2)
            whole = whole[: max(middle + self._dwell // 2 - whole.start, self._dwell)]
        return whole[-self._dwell :]

    def _range_doppler(self, excerpt: Excerpt, dwell: range) -> dict[str, Any]:
        echoes, taper = self._echoes, np.hanning(len(dwell) + 2)[1:-1].astype(np.float32)
        iq = np.empty((len(dwell), len(echoes.cells)), np.complex64)
        for rows, piece in echoes.pieces(excerpt, dwell):
            iq[rows] = piece
        count = math.ceil(PIECE_SAMPLES / len(dwell) / echoes.column_cells) * echoes.column_cells
        columns = [
            echoes.peaks(periodograms(iq[:, first : first + count].T, taper).T)
            for first in range(0, len(echoes.cells), count)
        ]
        return {
            "first_pulse": dwell.start,
            "pulses": len(dwell),
            "azimuth_deg": self._geometry.azimuth_deg(dwell[len(dwell) // 2]),
            "levels": _text_of(levels_of(np.fft.fftshift(np.hstack(columns), axes=0))),
            "marks": self._marks(excerpt, dwell),
        }

    def _marks(self, excerpt: Excerpt, dwell: range) -> list[dict[str, Any]]:
        """Each target of the dwell, in the cell where it is strongest. An input numbers its own."""
        echoes, marks = self._echoes, {}
        for entry in sorted(echoes.truth(excerpt), key=lambda entry: entry["power"]):
            is_present = dwell.start - entry["pulses"] < entry["first_pulse"] < dwell.stop
            if is_present and (cell := echoes.cell_of(entry)) in echoes.cells:
                name = f"input {entry['id']}" if entry.get("upstream") else entry["id"]
                doppler_hz = aliased(entry["doppler_hz"], self._geometry.prf_hz)
                marks[name] = {"id": name, "cell": cell, "doppler_hz": doppler_hz}
        return list(marks.values())[:MOST_MARKS]


def _text_of(levels: np.ndarray) -> str:
    return base64.b64encode(levels.tobytes()).decode()
