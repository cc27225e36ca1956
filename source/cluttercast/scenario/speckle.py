"""The [speckle] tables: one Doppler line or several, and the correlation between channels."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from cluttercast.scenario.fields import MAX_COMPONENTS, Decibels, Duration, Hertz, Matrix, Number
from cluttercast.scenario.tables import Table, fault

#: The normal scores of the texture at which a list of `texture_db` gives the gains.
TEXTURE_SCORES = (-2, -1, 0, 1, 2, 3)
MAX_SPREAD_DB = 30
MAX_TEXTURE_DB = 100

#: A value for each pair of channels. One number, which serves every pair, is kept as a 1 × 1 matrix.
Pairwise = Annotated[Matrix, BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [[v]])]
Width = Annotated[Hertz, Field(ge=0)]
#: One number stands for a list of one.
Gains = Annotated[
    tuple[Annotated[Number, Field(ge=-MAX_TEXTURE_DB, le=MAX_TEXTURE_DB)], ...],
    BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v]),
]


class Component(Table):
    """A Gaussian Doppler line, with its mean share of the power and how that share comes and goes."""

    doppler_hz: Hertz = 0.0
    doppler_std_hz: Width = 30.0
    power_db: Decibels = 0.0
    texture_db: Gains = (0.0,)
    spread_db: Annotated[Number, Field(ge=0, le=MAX_SPREAD_DB)] = 0.0
    decorrelation_s: Duration = 0.3
    together_db: Annotated[Number, Field(ge=-MAX_SPREAD_DB, le=MAX_SPREAD_DB)] = 0.0

    @property
    def texture_gains_db(self) -> tuple[float, ...]:
        """At each of `TEXTURE_SCORES`."""
        if len(self.texture_db) > 1:
            return self.texture_db
        return tuple(self.texture_db[0] * score for score in TEXTURE_SCORES)

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if len(self.texture_db) not in (1, len(TEXTURE_SCORES)):
            raise fault("texture_db", f"must be one number or a list of {len(TEXTURE_SCORES)}")
        if len(self.texture_db) == 1 and abs(self.texture_db[0]) > MAX_SPREAD_DB:
            raise fault("texture_db", f"must be within ±{MAX_SPREAD_DB} as one number")
        return self


class Speckle(Table):
    """With components, `doppler_hz` shifts them all."""

    #: The ways to give the spectrum. Each is picked by the key of its name, and brings these defaults.
    FORMS: ClassVar[dict[str, dict[str, Any]]] = {
        "component": {"doppler_hz": 0.0, "together_s": 1.0},
        "doppler_std_hz": {"doppler_hz": 30.0, "doppler_std_hz": 30.0},
    }

    doppler_hz: Hertz
    doppler_std_hz: Width | None = None
    doppler_per_intensity_hz: Hertz = 0.0
    correlation: Pairwise | None = None
    correlation_phase_deg: Pairwise | None = None
    together_s: Duration | None = None
    component: Annotated[tuple[Component, ...], Field(max_length=MAX_COMPONENTS)] | None = None

    @property
    def wander_times_s(self) -> dict[int, float]:
        """Of each series that moves the shares. Series 0 is common, and n is the nth line's own."""
        components = self.component or ()
        times = {number: own.decorrelation_s for number, own in enumerate(components, 1) if own.spread_db}
        if self.together_s and any(own.together_db for own in components):
            times[0] = self.together_s
        return times if len(components) > 1 else {}

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {
            key: value
            for key, value in given.items()
            if value is not None and (key, value) != ("component", [])
        }
        named = [form for form in cls.FORMS if form in given] or ["doppler_std_hz"]
        if len(named) > 1:
            raise fault(named[1], f"cannot stand beside speckle.{named[0]}, which takes its place")
        if "together_s" in given and named != ["component"]:
            raise fault("together_s", "is for components; add a [[speckle.component]] table for each line")
        return cls.FORMS[named[0]] | given
