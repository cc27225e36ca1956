"""What every input must fit."""

import math
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario

#: Advancing the clutter takes time in proportion to the jump. A cell costs like this many at least.
_MAX_JUMP_SAMPLES, _FEWEST_CELLS = 10**12, 64
#: As for a waveform's PRF: one such as 10e6 / 3000 cannot be typed exactly.
_WHOLE_WITHIN = 1e-9


def stream_rate_hz(scenario: Scenario) -> float:
    """Without a waveform, the rows end to end are a stream at the PRF times the cells."""
    if scenario.waveform:
        return scenario.waveform.sample_rate_hz
    rate_hz = scenario.radar.prf_hz * scenario.radar.range_cells
    return round(rate_hz) if math.isclose(rate_hz, round(rate_hz), rel_tol=_WHOLE_WITHIN) else rate_hz


class Scene(NamedTuple):
    """What the input is added to, and where it stands."""

    channels: int
    cells: range
    prf_hz: float
    pulses_per_frame: int
    #: The next frame and pulse, which are above 0 after a resume.
    seq: int
    pulse: int
    #: As a receiver's stream: the samples from one pulse to the next, and their rate.
    interval: int = 0
    rate_hz: float = 0.0

    @property
    def pulse_shape(self) -> tuple[int, ...]:
        return (len(self.cells),) if self.channels == 1 else (self.channels, len(self.cells))

    @property
    def max_jump(self) -> int:
        """The most pulses that the clutter is advanced at once."""
        return _MAX_JUMP_SAMPLES // (self.channels * max(len(self.cells), _FEWEST_CELLS))

    def check(self, name: str, *, channels: int, cells: int, first_cell: int, prf_hz: float | None) -> None:
        if channels != self.channels:
            problem = f"{channels} channels and the scenario {self.channels}; give it a [[channel]] for each"
        elif cells != len(self.cells):
            cure = "set radar.range_cells or --cells; with a waveform, a frame has a cell for each sample"
            problem = f"{cells} cells and the scenario {len(self.cells)}; {cure}"
        elif first_cell not in (0, self.cells.start):
            problem = (
                f"its first cell at {first_cell} and the scenario at {self.cells.start}; "
                f"give --cells {first_cell}:{first_cell + cells}"
            )
        elif prf_hz is not None and not math.isclose(prf_hz, self.prf_hz, rel_tol=1e-6):
            problem = f"a PRF of {prf_hz:.9g} Hz and the scenario {self.prf_hz:.9g} Hz; set radar.prf_hz"
        else:
            return
        raise InputError(f"the input {name} has {problem}")
