"""The [speckle] tables: one Doppler line, several or a table, and the correlation between channels."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from cluttercast.scenario.fields import (
    MAX_COMPONENTS,
    MAX_TABLE_ROWS,
    Decibels,
    Duration,
    Hertz,
    Matrix,
    Number,
)
from cluttercast.scenario.tables import Table, fault

#: The normal scores of the texture at which a list of `texture_db` gives the gains.
TEXTURE_SCORES = (-2, -1, 0, 1, 2, 3)
MAX_SPREAD_DB = 30
MAX_TEXTURE_DB = 100
#: A row of a spectrum at this level has no power. It stands for -inf, which a manifest's JSON cannot hold.
NO_POWER_DB = -1000.0
#: From its first row to its last, a spectrum spans between these multiples of the PRF.
SPECTRUM_SPANS = (1e-9, 16)
#: The key that picks one Gaussian line, which is also what [speckle] gives if no key picks another form.
ONE_LINE = "doppler_std_hz"

#: A value for each pair of channels. One number, which serves every pair, is kept as a 1 × 1 matrix.
Pairwise = Annotated[Matrix, BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [[v]])]
Width = Annotated[Hertz, Field(ge=0)]
#: One number stands for a list of one.
Gains = Annotated[
    tuple[Annotated[Number, Field(ge=-MAX_TEXTURE_DB, le=MAX_TEXTURE_DB)], ...],
    BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v]),
]
Level = Annotated[
    Number,
    Field(le=-NO_POWER_DB),
    BeforeValidator(lambda v: max(v, NO_POWER_DB) if isinstance(v, float) else v),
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


class SpectrumTable(Table):
    """The relative density of the power at each frequency. The rows may stand in any order."""

    doppler_hz: Annotated[tuple[Hertz, ...], Field(min_length=2, max_length=MAX_TABLE_ROWS)]
    power_db: Annotated[tuple[Level, ...], Field(max_length=MAX_TABLE_ROWS)]
    #: Loading replaces this with the two lists, so that a manifest stands alone.
    file: str | None = None

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("file") is not None:
            raise fault("file", "must be the name of a file, in quotes")
        if not {"doppler_hz", "power_db"} <= given.keys():
            raise fault("", "needs the lists doppler_hz and power_db, or file")
        return given

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if len(self.power_db) != len(self.doppler_hz):
            text = f"has {len(self.power_db)} entries but doppler_hz has {len(self.doppler_hz)}"
            raise fault("power_db", text)
        if max(self.power_db) <= NO_POWER_DB:
            raise fault("power_db", "has no power in any row")
        for earlier, later in pairwise(sorted(self.doppler_hz)):
            if later == earlier:
                raise fault("doppler_hz", f"has {later:g} twice; for a step, set the two rows a little apart")
        return self


class Speckle(Table):
    """With components or a spectrum table, `doppler_hz` shifts the whole."""

    #: The ways to give the spectrum. Each is picked by the key of its name, and brings these defaults.
    FORMS: ClassVar[dict[str, dict[str, Any]]] = {
        "component": {"doppler_hz": 0.0, "together_s": 1.0},
        "spectrum": {"doppler_hz": 0.0},
        ONE_LINE: {"doppler_hz": 30.0, "doppler_std_hz": 30.0},
    }

    doppler_hz: Hertz
    doppler_std_hz: Width | None = None
    doppler_per_intensity_hz: Hertz = 0.0
    correlation: Pairwise | None = None
    correlation_phase_deg: Pairwise | None = None
    together_s: Duration | None = None
    component: Annotated[tuple[Component, ...], Field(max_length=MAX_COMPONENTS)] | None = None
    spectrum: SpectrumTable | None = None

    @property
    def wander_times_s(self) -> dict[int, float]:
        """Of each series that moves the shares. Series 0 is common, and n is the nth line's own."""
        components = self.component or ()
        times = {number: own.decorrelation_s for number, own in enumerate(components, 1) if own.spread_db}
        if self.together_s and any(own.together_db for own in components):
            times[0] = self.together_s
        return times if len(components) > 1 else {}

    @classmethod
    def forms_in(cls, given: dict[str, Any]) -> list[str]:
        """Those that a raw table gives. `false` or an empty list stands for a table that is left out."""
        tables = [form for form in ("component", "spectrum") if given.get(form) not in (None, False, [], ())]
        return tables if given.get(ONE_LINE) is None else [*tables, ONE_LINE]

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        named = cls.forms_in(given) or [ONE_LINE]
        unused = cls.FORMS.keys() - named
        given = {key: value for key, value in given.items() if value is not None and key not in unused}
        if len(named) > 1:
            raise fault(named[1], f"cannot stand beside speckle.{named[0]}, which takes its place")
        if "together_s" in given and named != ["component"]:
            raise fault("together_s", "is for components; add a [[speckle.component]] table for each line")
        return cls.FORMS[named[0]] | given
