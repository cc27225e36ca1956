"""A clone against its recording, as detectors see them, beside the limits that a good clone keeps."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.simulation import simulate
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.measure.detectors import PROMISED, DetectorFigures, detector_figures
from cluttercast.scenario import Scenario

_LEVELS_DB, _RATIO, _SKEW = 1.5, 3.0, 0.5
#: The clone is this many times as long as the recording, within these bounds.
_TIMES, _FEWEST_SAMPLES, _MOST_SAMPLES = 24, 1 << 20, 3 << 20
_CELLS = 256
#: A ratio of false alarms says little if fewer than this were promised.
_FEWEST_ALARMS = 20


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    limit: str
    #: None where the recording is too short to tell.
    good: bool | None

    def row(self) -> list[str]:
        if self.good is None:
            return [self.name, "", self.limit, "not checked"]
        return [self.name, f"{self.value:.2f}", self.limit, "pass" if self.good else "fail"]


def compare(scenario: Scenario, measured: Measurement) -> list[Figure]:
    """The recording is taken as the lines were fitted to it: corrected, and without what was set aside."""
    excerpt = measured.excerpt_for_lines if scenario.speckle.component else measured.excerpt
    samples = int(np.clip(_TIMES * excerpt.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
    clone = simulate(scenario, cells=_CELLS, pulses=samples // _CELLS, apart=True)[0].T
    # Samples in any units must keep their squares within single precision.
    unit = measured.cell_power.mean()
    clone = np.multiply(clone, np.float32(unit**-0.5), order="C")
    figures = detector_figures(
        excerpt * np.sqrt(measured.excerpt_power / unit, dtype=np.float32)[:, None], clone
    )
    return _judged(figures, enough=PROMISED * np.isfinite(excerpt).sum() >= _FEWEST_ALARMS)


def _judged(figures: DetectorFigures, *, enough: bool) -> list[Figure]:
    def of_levels(name: str, miss_db: float) -> Figure:
        return Figure(name, miss_db, limit=f"up to {_LEVELS_DB:g}", good=miss_db <= _LEVELS_DB)

    def of_alarms(name: str, ratio: float) -> Figure:
        good = 1 / _RATIO <= ratio <= _RATIO if enough and not np.isnan(ratio) else None
        return Figure(
            f"False alarms over promised: {name}", ratio, limit=f"1/{_RATIO:g} to {_RATIO:g}", good=good
        )

    return [
        of_levels("Amplitude levels, worst miss in dB", figures.levels_db),
        of_levels("Doppler bins, mean miss in dB", figures.bins_db),
        of_alarms("fixed threshold", figures.fixed),
        of_alarms("CFAR", figures.cfar),
        of_alarms("normalised matched filter", figures.matched),
        Figure(
            "Skew of the clone's changes in power",
            figures.skew,
            limit=f"within {_SKEW:g}",
            good=abs(figures.skew) <= _SKEW,
        ),
    ]
