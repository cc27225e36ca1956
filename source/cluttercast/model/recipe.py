"""What a fit hands to the generator: plain numbers and arrays, which a checkpoint can hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from cluttercast.model.clock import Clock
from cluttercast.model.correlation import Correlation
from cluttercast.model.filters import Filter, StepAcf
from cluttercast.model.law_errors import LawErrors
from cluttercast.model.roughness import Roughness
from cluttercast.model.scores import SCORES, Floats
from cluttercast.model.tolerances import (
    ACF_TOLERANCE,
    BAD_MISS,
    CDF_TOLERANCE,
    CLAMP_TOLERANCE,
    TAIL_TOLERANCE,
)
from cluttercast.scenario.fields import MAX_LENGTH_CELLS

if TYPE_CHECKING:
    from cluttercast.model.field import TextureField

#: A field's recursion remembers at most so many turns of the antenna, and takes so many steps in a pulse.
MOST_TURNS, MOST_STEPS_A_PULSE = 64, 32
#: Checkpoints from before there were fields lack these.
LATER_KEYS = ("turn_taps", "turn_steps")


class Drive(IntEnum):
    """The white input of the recursion. The numbers are stored in checkpoints."""

    JUMPS = 1
    GAUSSIAN = 2
    STABLE = 3


@dataclass(frozen=True)
class Recipe:
    """texture = clamp(output_table(filter(input_table(drive))) + offset), in units of the law's mean."""

    drive: int
    #: The recursion takes `steps` steps every `pulses` pulses.
    steps: int
    pulses: int
    a: Floats
    b: Floats
    c: Floats
    #: The steps to run before the first pulse, so that it is stationary.
    depth: int
    offset: Floats
    #: JUMPS, (input, term): Poisson rates for each step, and the means of the exponential jumps.
    rates: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    sizes: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    #: JUMPS: the range correlation length in cells, or 0.
    run_length: float = 0.0
    #: STABLE: the exponent.
    alpha: float = 2.0
    #: GAUSSIAN and STABLE: a filter along range.
    range_taps: Floats = field(default_factory=lambda: np.ones(1))
    #: Curves over the normal scores, or empty.
    input_table: Floats = field(default_factory=lambda: np.zeros(0))
    output_table: Floats = field(default_factory=lambda: np.zeros(0))
    #: GAUSSIAN: a filter over the antenna's turns, and the steps in one. They are 0 if it has one tap.
    turn_taps: Floats = field(default_factory=lambda: np.ones(1))
    turn_steps: int = 0

    @property
    def filter(self) -> Filter:
        return Filter(self.a, self.b, self.c)

    @property
    def makes_scores(self) -> bool:
        """Whether it is the local part of a field, whose output is a normal score."""
        return self.drive == Drive.GAUSSIAN and not len(self.input_table) and not len(self.output_table)

    @classmethod
    def of(cls, drive: Drive, clock: Clock, recursion: Filter, **rest: Any) -> "Recipe":
        return cls(drive, clock.steps, clock.pulses, a=recursion.a, b=recursion.b, c=recursion.c, **rest)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Recipe":
        """Read back a saved recipe. Kernels check no bounds, so anything inconsistent is a ValueError."""
        values: dict[str, Any] = {}
        for entry in fields(cls):
            if entry.name not in arrays and entry.name in LATER_KEYS:
                continue
            array = np.array(arrays[entry.name], float)
            if not np.isfinite(array).all():
                raise ValueError(f"the recipe's {entry.name} is not finite")
            values[entry.name] = entry.type(arrays[entry.name]) if entry.type in (int, float) else array
        recipe = cls(**values)
        (order, inputs), outputs = recipe.b.shape, len(recipe.c)
        consistent = (
            (recipe.a.shape, recipe.c.shape, recipe.offset.shape)
            == ((order, order), (outputs, order), (outputs,))
            and recipe.rates.shape == recipe.sizes.shape == (inputs, recipe.rates.shape[1])
            and (inputs == 1 or Drive(recipe.drive) == Drive.JUMPS)
            and {recipe.input_table.shape, recipe.output_table.shape} <= {(0,), SCORES.shape}
            and recipe.range_taps.shape == (max(recipe.range_taps.size, 1),)
            and recipe.turn_taps.shape == (np.clip(recipe.turn_taps.size, 1, MOST_TURNS),)
            and 0 < recipe.steps <= recipe.pulses * (MOST_STEPS_A_PULSE if recipe.makes_scores else 1)
            and 0 <= recipe.run_length <= MAX_LENGTH_CELLS
            and recipe.alpha > 0
        )
        if not consistent:
            raise ValueError("the recipe's parts disagree")
        return recipe


@dataclass(frozen=True)
class TextureFit:
    """A recipe with its predicted errors."""

    method: str
    #: None for a constant texture.
    recipe: Recipe | None
    law_errors: LawErrors
    acf_error: float
    range_acf_error: float = 0.0
    #: What else `fit` prints about the method.
    details: dict[str, Any] = field(default_factory=dict)
    #: Each output's ACF, where it follows from the fit rather than being asked for.
    acfs: tuple[StepAcf, ...] = ()
    roughness: Roughness = field(default_factory=Roughness)
    #: With a swell or a turning antenna, the recipe makes only this field's local part.
    surface_field: "TextureField | None" = None

    @property
    def rough(self) -> bool:
        """Whether the texture is expected to jump, or to have equal neighbouring cells."""
        return bool(self.roughness.faults)

    @property
    def shortfall(self) -> float:
        """At most 1 when every error of the law and the ACFs is within its tolerance."""
        return max(self._shortfalls)

    @property
    def _shortfalls(self) -> tuple[float, ...]:
        return (
            self.law_errors.cdf / CDF_TOLERANCE,
            (self.law_errors.tail or 0) / TAIL_TOLERANCE,
            self.acf_error / ACF_TOLERANCE,
            self.range_acf_error / ACF_TOLERANCE,
            # The CDF error has the size of the clamping already; this only makes it count as a miss.
            min(self.law_errors.clamped / CLAMP_TOLERANCE, 1.01),
        )

    def as_true_as(self, other: "TextureFit") -> bool:
        """Whether it has no miss of law or ACF that the other lacks, and none that is clearly larger."""
        return all(
            own <= (1.1 * theirs if theirs > 1 else 1)
            for own, theirs in zip(self._shortfalls, other._shortfalls, strict=True)
        )

    def is_bad(self, correlation: Correlation) -> bool:
        excused = correlation.interpolation_error if correlation.stepwise else 0.0
        return max(self.law_errors.cdf, self.acf_error - excused, self.range_acf_error) > BAD_MISS
