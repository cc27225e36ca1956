"""What the lines above an ACF table say: the unit of its lags, and which columns are which."""

import re
from pathlib import Path

from cluttercast.errors import InputError
from cluttercast.scenario.table_file import column_names

_PER_SECOND = {
    r"s|secs?|seconds?": 1,
    r"ms|msecs?|milli ?seconds?": 1e3,
    r"[uμ\ufffd]s|[uμ\ufffd]secs?|micro ?seconds?": 1e6,  # a legacy code page's µ is decoded as U+FFFD
    r"ns|nsecs?|nano ?seconds?": 1e9,
    r"mins?|minutes?": 1 / 60,
}
_COUNTS = r"pulses?|samples?|sweeps?|bins?|pris?|prts?"
#: One that is given a value, as in "delay (ms): 10", is not the unit of a column.
_UNIT = rf"({'|'.join(_PER_SECOND)}|{_COUNTS})(?![^\W_])(?![)\]]?(?: *[:=]| of| is| was)? *\d)"
_JOINT = r"(?:[\s_(\[/:=.{-]|,(?= [mu]s)|are |is |in |given )*"
_LAG = r"(?<![^\W_])(?:(?:time)?lags?|tau|τ|delays?)"
_TIME = r"(?<![^\W_])(?:times?|d?t)"
_VALUE = r"acf|corr|rho|ρ|value|^[rc]\b"
_LAG_UNITS = (
    rf"{_LAG}{_JOINT}{_UNIT}",
    # Comments speak of other times too, so these must stand as the name of a column does.
    rf"(?:^\W*|[,;\t|]\W*|(?:acf|rho) +)(?:{_TIME}|(?:time )?units?){_JOINT}{_UNIT}",
    rf"{_TIME}{_JOINT}{_UNIT}\W+(?:auto)?(?:{_VALUE})",
    rf"^\W*(?!min){_UNIT}[)\]\"]*\s*(?:[,;\t|]|\s\S+\s*$|$)",  # a row of units
)
_ANY_UNIT = re.compile(r"(?<![a-z])(ms|msec|us|μs|min|minutes|milliseconds|pulses)(?![a-z])")


def _plain(line: str) -> str:
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z])", "_", line).lower()


def lags_per_second(titles: list[str], path: Path) -> float:
    """By the nearest line above the numbers that gives the lags a unit; 1 if none does."""
    lines = [re.sub(r"\b(lag|time|delay)s\b", r"\1", _plain(line)) for line in reversed(titles)]
    for line in lines:
        if found := next(filter(None, (re.search(pattern, line) for pattern in _LAG_UNITS)), None):
            for names, count in _PER_SECOND.items():
                if re.fullmatch(names, found[1]):
                    return count
            raise InputError(f"{path} gives its lags in {found[1]}; convert them to seconds, headed lag_s")
    heading = next((line for line in lines if line.strip() and not line.lstrip().startswith(("#", "%"))), "")
    if found := _ANY_UNIT.search(heading):
        raise InputError(f"{path} may give its lags in {found[1]}; head their column lag_s or lag_ms")
    return 1


def named_columns(heading: str, width: int) -> tuple[int, int] | None:
    """The places of the lag and the value, if the heading has one name for each."""
    names = column_names(re.sub(r"\s*[(\[].*?[)\]]", "", _plain(heading)))
    lags = [index for index, name in enumerate(names) if re.search(rf"(?:{_LAG}|{_TIME})(?![^\W_])", name)]
    values = [index for index, name in enumerate(names) if re.search(_VALUE, name) and index not in lags]
    if len(names) != width or len(lags) != 1 or len(values) != 1:
        return None
    return lags[0], values[0]
