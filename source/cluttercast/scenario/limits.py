"""Keeps the values of a scenario that is being written within what the loader takes, and says so."""

from dataclasses import dataclass, field

import numpy as np

from cluttercast.scenario.fields import MAX_CELL_POWER_DB, MAX_DECIBELS, MAX_DURATION_S, MAX_LENGTH_CELLS

LENGTHS_CELLS = (1e-3, MAX_LENGTH_CELLS)
DURATIONS_S = (1e-15, MAX_DURATION_S)
DECIBELS = (-MAX_DECIBELS, MAX_DECIBELS)
#: One decibel is left for rounding.
_MOST_CELL_DB = MAX_CELL_POWER_DB - 1


@dataclass
class Limits:
    #: One sentence for each value that was cut back.
    notes: list[str] = field(default_factory=list)

    def keep(self, name: str, value: float, bounds: tuple[float, float], digits: int = 4) -> float:
        """The value to that many digits. It is rounded first, since rounding can carry it past a bound."""
        kept = float(np.clip(float(f"{value:.{digits}g}"), *bounds))
        if not bounds[0] <= value <= bounds[1]:
            self.notes.append(
                f"The {name} comes to {value:.3g}, beyond what a scenario takes; {kept:g} is written."
            )
        return kept

    def keep_gains(self, gains_db: np.ndarray, power_db: float) -> list[float]:
        """A profile's gains, which are limited both alone and together with the power."""
        low, high = np.clip(DECIBELS, -_MOST_CELL_DB - power_db, _MOST_CELL_DB - power_db)
        if gains_db.min() < low or gains_db.max() > high:
            self.notes.append(
                f"The profile runs from {gains_db.min():.0f} to {gains_db.max():.0f} dB, beyond what a "
                f"scenario takes; it is cut back to lie between {low:.0f} and {high:.0f} dB."
            )
        return np.clip(gains_db, low, high).round(2).tolist()
