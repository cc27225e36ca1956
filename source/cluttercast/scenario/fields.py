"""Value types with their limits."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cluttercast.scenario.tables import fault

LIGHT_M_S = 299_792_458.0
MAX_CELLS = 1 << 20
MAX_CHANNELS = 8
MAX_FRAME_BYTES = 1 << 30
MAX_COMPONENTS = 16
MAX_TARGETS = 4096
MAX_CHANGES = 100_000
MAX_TABLE_ROWS = 100_000
MAX_AR_ORDER = 256
MAX_LENGTH_CELLS = 4096
MAX_PULSE = 1 << 62
MAX_DECIBELS = 200
MAX_DURATION_S = 1e6
MAX_HERTZ = 1e12
MAX_SPEED_M_S = 1e4
RATES_HZ = (1e-6, 1e10)
SHAPES = (0.01, 1e6)
#: Power along range must stay within this of unit power, to leave float32 room for the tails.
MAX_CELL_POWER_DB = 300.0


def _refuse_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise fault("", f"must be a number, not {str(value).lower()}")
    return value


#: Lets a word be typed in any letter case.
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
#: Lets `false` stand for a table that is left out, since TOML has no null.
Switchable = BeforeValidator(lambda table: None if table is False else table)

Number = Annotated[float, BeforeValidator(_refuse_flag)]
Whole = Annotated[int, BeforeValidator(_refuse_flag)]

Cell = Annotated[Whole, Field(ge=0, lt=MAX_CELLS)]
Decibels = Annotated[Number, Field(ge=-MAX_DECIBELS, le=MAX_DECIBELS)]
Hertz = Annotated[Number, Field(ge=-MAX_HERTZ, le=MAX_HERTZ)]
Rate = Annotated[Number, Field(ge=RATES_HZ[0], le=RATES_HZ[1])]
Seconds = Annotated[Number, Field(ge=0, le=1e9)]
Bearing = Annotated[Number, Field(ge=-360, le=360)]
Speed = Annotated[Number, Field(ge=0, le=MAX_SPEED_M_S)]
Duration = Annotated[Number, Field(gt=0, le=MAX_DURATION_S)]
Scale = Annotated[Number, Field(ge=1e-15, le=1e15)]
Shape = Annotated[Number, Field(ge=SHAPES[0], le=SHAPES[1])]
Matrix = tuple[tuple[Number, ...], ...]
