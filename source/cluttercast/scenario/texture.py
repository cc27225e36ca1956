"""The [texture] tables: the law, the method and the correlation."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from cluttercast.scenario.fields import (
    MAX_AR_ORDER,
    MAX_LENGTH_CELLS,
    MAX_TABLE_ROWS,
    AnyCase,
    Duration,
    Matrix,
    Number,
    Rate,
    Scale,
    Seconds,
    Shape,
    Switchable,
)
from cluttercast.scenario.tables import Choice, Table, fault

#: How far a table's value at lag 0 may be from 1, and its others beyond ±1, through rounding.
_ROUNDING = 1e-6


class LawTable(Choice):
    """A table that may name a texture law."""

    SELECTOR = "law"
    OPTIONS: ClassVar[dict[str, dict[str, Any]]] = {
        "ptas": {"alpha": 0.95, "gamma": 2.0, "eta": 4.0},
        "gamma": {"shape": 1.0, "scale": None},
        "inverse_gaussian": {"shape": 1.0},
        "inverse_gamma": {"shape": 4.0},
        "lognormal": {"sigma": 1.0},
        "pas": {"alpha": 0.95, "gamma": 2.0},
        "constant": {},
    }

    law: str | None = None
    alpha: Annotated[Number, Field(ge=1e-3)] | None = None
    gamma: Scale | None = None
    eta: Scale | None = None
    shape: Shape | None = None
    scale: Scale | None = None
    sigma: Annotated[Number, Field(ge=1e-3, le=4)] | None = None

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        if self.alpha is not None and self.alpha > 1:
            advice = (
                f"; for the paper's {self.alpha:g}, halve it to {self.alpha / 2:g}" if self.alpha <= 2 else ""
            )
            raise fault("alpha", f"must be at most 1, not {self.alpha:g}{advice}")
        if self.law == "inverse_gamma" and self.parameters()["shape"] <= 1:
            raise fault("shape", f"must be above 1 for inverse_gamma to have a mean, not {self.shape:g}")
        return self


class Acf(Choice):
    SELECTOR = "model"
    OPTIONS: ClassVar[dict[str, dict[str, Any]]] = {
        "exponential": {"decorrelation_s": 1.0},
        "exp_cosine": {"decorrelation_s": 8.0, "period_s": 10.0, "depth": 0.6},
        "ar": {"coefficients": (0.9, -0.1)},
        "vector_ar": {"matrices": (((0.8, 0.1), (0.05, 0.7)),)},
        "table": {"lags_s": None, "values": None, "file": None},
        "white": {},
    }

    model: str = "exponential"
    decorrelation_s: Duration | None = None
    period_s: Duration | None = None
    depth: Annotated[Number, Field(ge=0, le=1)] | None = None
    coefficients: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_AR_ORDER)] | None = None
    matrices: Annotated[tuple[Matrix, ...], Field(min_length=1, max_length=16)] | None = None
    lags_s: Annotated[tuple[Seconds, ...], Field(min_length=2, max_length=MAX_TABLE_ROWS)] | None = None
    values: Annotated[tuple[Number, ...], Field(max_length=MAX_TABLE_ROWS)] | None = None
    #: Loading replaces this with `lags_s` and `values`, so that a manifest stands alone.
    file: str | None = None

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if self.model != "table":
            return self
        if self.file is not None:
            raise fault("file", "cannot stand in a manifest; give lags_s and values")
        if self.lags_s is None or self.values is None:
            raise fault("", "needs lags_s and values, or file, for model table")
        if len(self.values) != len(self.lags_s):
            raise fault("values", f"has {len(self.values)} entries but lags_s has {len(self.lags_s)}")
        if self.lags_s[0] != 0:
            raise fault("lags_s", f"must start at 0, not {self.lags_s[0]:g}")
        for earlier, later in pairwise(self.lags_s):
            if later <= earlier:
                raise fault("lags_s", f"must rise, but {later:g} follows {earlier:g}")
        if abs(self.values[0] - 1) > _ROUNDING:
            raise fault("values", f"must be 1 at lag 0, not {self.values[0]:g}; divide by the variance")
        if abs(largest := max(self.values, key=abs)) > 1 + _ROUNDING:
            raise fault("values", f"is not an ACF: {largest:g} lies outside -1 to 1")
        return self


class RangeAcf(Table):
    length_cells: Annotated[Number, Field(gt=0, le=MAX_LENGTH_CELLS)] = 8.0


class Texture(LawTable):
    law: str = "ptas"
    method: Annotated[Literal["auto", "ar", "zmnl", "johnson"], AnyCase] = "auto"
    rate_hz: Rate | None = None
    acf: Acf = Field(default_factory=Acf)
    range_acf: Annotated[RangeAcf | None, Switchable] = None
