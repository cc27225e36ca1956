"""Doppler lines and their shares as one vector for an optimiser, and as the keys of a scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cluttercast.measure.spectra import aliased
from cluttercast.model.laws import Law
from cluttercast.model.shares import PER_DB, MeanShares, Shares, texture_knots
from cluttercast.scenario.fields import MAX_DURATION_S

#: The columns. Frequencies are over the PRF, times are in pulses, and the rest is as in `Shares`.
CENTRE, LOG_WIDTH, OFFSET, SPREAD, LOG_TIME, TOGETHER = range(6)
#: The curve's rise over each ramp of the texture.
RISES = slice(6, 11)
COLUMNS = 11
#: A curve is zero at this knot, the texture's median.
MEDIAN_KNOT = 2
#: A variation of less than this is not written.
_SLIGHT_DB = 0.3


@dataclass(frozen=True)
class LineTable:
    #: (line, column)
    rows: np.ndarray
    #: Of the series that the lines follow together.
    log_time: float
    #: How far the noise is moved from the floor of the spectrum.
    log_noise_gain: float = 0.0

    @classmethod
    def of_vector(cls, vector: np.ndarray) -> "LineTable":
        return cls(vector[:-2].reshape(-1, COLUMNS), log_time=vector[-2], log_noise_gain=vector[-1])

    def vector(self) -> np.ndarray:
        return np.append(self.rows, [self.log_time, self.log_noise_gain])

    def shares(self, law: Law) -> Shares:
        curves = np.cumsum(np.pad(self.rows[:, RISES], [(0, 0), (1, 0)]), axis=1)
        return Shares(
            knots=texture_knots(law),
            curves=(curves - curves[:, [MEDIAN_KNOT]]) * bool(law.variance),
            spreads=self.rows[:, SPREAD],
            together=self.rows[:, TOGETHER],
            offsets=self.rows[:, OFFSET],
        )

    def speckle_keys(self, law: Law, prf_hz: float) -> dict[str, Any]:
        """[speckle], rounded for a person to read. Lines count from their centroid, the strongest first."""

        def seconds(log_time: float) -> float:
            return float(f"{min(np.exp(log_time) / prf_hz, MAX_DURATION_S):.2g}")

        shares, components = self.shares(law), []
        powers_db = MeanShares(shares, law)(shares.offsets)[0] / PER_DB
        turns = 2 * np.pi * (1j * self.rows[:, CENTRE] - np.pi * np.exp(2 * self.rows[:, LOG_WIDTH]))
        centroid = np.angle(np.exp(PER_DB * powers_db + turns).sum()) / (2 * np.pi)
        centroid_hz = round(float(centroid * prf_hz), 3 - int(np.floor(np.log10(prf_hz))))
        for row, curve, power_db in zip(self.rows, shares.curves, powers_db, strict=True):
            width_hz = np.exp(row[LOG_WIDTH]) * prf_hz
            digits = 2 - int(np.floor(np.log10(width_hz)))
            keys = {
                "doppler_hz": round(float(aliased(row[CENTRE] * prf_hz - centroid_hz, prf_hz)), digits),
                "doppler_std_hz": round(float(width_hz), digits),
                "power_db": round(max(float(power_db), -150), 2),
            }
            if np.abs(curve).max() > _SLIGHT_DB * PER_DB:
                keys["texture_db"] = (curve / PER_DB).round(1).tolist()
            if row[SPREAD] > _SLIGHT_DB * PER_DB:
                keys |= {
                    "spread_db": round(row[SPREAD] / PER_DB, 1),
                    "decorrelation_s": seconds(row[LOG_TIME]),
                }
            if abs(row[TOGETHER]) > _SLIGHT_DB * PER_DB:
                keys["together_db"] = round(row[TOGETHER] / PER_DB, 1)
            components.append(keys)
        components.sort(key=lambda keys: -keys["power_db"])
        return {"doppler_hz": centroid_hz, "together_s": seconds(self.log_time), "component": components}
