"""Reads a table of Doppler frequencies and power densities from a text file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from cluttercast.errors import InputError
from cluttercast.scenario.speckle import NO_POWER_DB
from cluttercast.scenario.table_file import (
    GROUPED,
    NUMBER,
    FileKind,
    TableFile,
    column_names,
    number,
    table_text,
    ungrouped,
)

#: The logarithm of zero, as NumPy, MATLAB, R, C and spreadsheets write it.
_MINUS_INFINITY = re.compile(r"-(inf(inity)?\b|∞|1\.#inf0*)|#num!", re.IGNORECASE)
#: The sign of a spreadsheet's other errors, which would make a comment of the row.
_ERROR_SIGN = re.compile(r"#(?=N/A|DIV/0!|VALUE!|REF!|NAME\?)")
#: What stands in a row in place of a plain number.
_DAMAGED = re.compile(
    r"[-+]?(nan|n/?a|inf|null|none)|[\w/]+[!?]|\([\d.,]+\)|[\d.,]+-|-?[\d.,]+ ?(k?hz|db)", re.IGNORECASE
)
#: Two numbers among words, as in "about 9,3" or "9 Hz,3 dB". The first line tells it from "March 3, 2024".
_WORDY = re.compile(
    r"(?=about|approx|[~≈<>]|.*(-|\d ?k?hz))"
    r"([a-z]+\.? |[~≈<>])?-?[\d.,]{1,30}( ?k?hz)?[ ,]+-?[\d.,]{1,30}( ?db\S*)?",
    re.IGNORECASE,
)

#: Names and units are looked for in no more of the text than this.
_MOST_TITLES, _LONGEST_TITLE = 200, 500
_FREQUENCY_NAMES = (r"hz", r"freq|doppler|^f_?d?\b", r"veloc|speed|m/s")
_POWER_NAMES = (r"power|psd|pxx|spectr|density", r"db|linear|level|magnitude|amplitude|^[sp]\b")

#: A unit that goes with a value, as in "PRF 2 kHz" or "gain (dB): 30", is not the unit of a column.
_SETTING = re.compile(
    r"[a-z]\w*(/\w+)?[)\]\"]*\s*([:=,;\t]|\bof\b|\bis\b|\bwas\b)[\s\"]*[-+]?\d[\d.,]*\s*([a-z/]+\b)?"
    r"|wind[ _]?(speed|velocity)|(?<![\w^*])\d[\d.,]*[\s,;\"]*([kmg]?hz|db[a-z]*|m/s|km/h|knots|m?w|bins)\b"
)
#: The "per Hz" of a density.
_PER_HERTZ = re.compile(r"(/\s*|per[ _]|(?<=db)_|(?<=db[mw])_)k?hz")
_HERTZ = {r"k(ilo)?[ _]?(hz|hertz)": 1e3, r"(?<![mg])hz|hertz": 1.0}
#: What else a first column may hold, and how to make Hz of it.
_NOT_HERTZ = {
    r"veloc|m/s|(?<![a-z])(m_s|mps|ms-1|km/h|knots?|kts?)(?![a-z])|speed\W*([,;\t]|$)": (
        "velocities; convert them with Doppler = 2 × velocity / wavelength, closing positive"
    ),
    r"(?<![a-z])rad(ians?)?(?![a-z])|omega|ω": "angular frequencies; convert them to Hz",
    r"normali[sz]ed[ _](freq|doppler)|(freq\w*|doppler)[ _(]+norm|cycles|/\s*prf": (
        "normalised frequencies; multiply them by the PRF"
    ),
    r"^\W*(\w+[ _])?bins?\W*([,;\t]|\s\S+$|$)": "bin numbers; multiply them by the PRF over the FFT's length",
    r"[mg]hz": "neither Hz nor kHz; convert them to Hz from the carrier",
}
_DECIBELS = re.compile(r"db(m|w|c|v|fs|sm)?(?![a-z])|decibel")
_AMPLITUDE = re.compile(r"^(?!.*(power|psd|squared)).*(magnitude|amplitude)")
_LINEAR = re.compile(r"(?<![a-z])(lin|m?w|watts?|v(\^|\*\*)?2)(?![a-z])|linear")


def _begins(fields: list[str]) -> bool:
    """Rows come in any order, so a damaged first one that passed for a title would not be missed."""
    if len(fields) == 1:
        return bool(NUMBER.fullmatch(fields[0])) and not fields[0].isdecimal()
    if _WORDY.fullmatch(" ".join(fields)):
        return True
    words = [field for field in fields[:2] if not NUMBER.fullmatch(field)]
    return all(map(_DAMAGED.fullmatch, words)) and bool(re.search(r"\d", "".join(fields[:2])))


_KIND = FileKind(axis="frequency", value="power", headings=("doppler_hz", "power_db"), begins=_begins)


def _only_match(patterns: Sequence[str], names: dict[int, str]) -> int | None:
    """The place of the name that the first pattern to match any matches, unless it matches several."""
    for pattern in patterns:
        if places := [place for place, name in names.items() if re.search(pattern, name)]:
            return places[0] if len(places) == 1 else None
    return None


def _named_columns(lines: list[str], width: int) -> tuple[int, int] | None:
    """The places of the frequency and the power, by the nearest line that has a name for each column."""
    for line in lines:
        names = dict(enumerate(column_names(line)))
        power = _only_match(_POWER_NAMES, names)
        others = {place: name for place, name in names.items() if place != power}
        frequency = _only_match(_FREQUENCY_NAMES, others)
        if len(names) == width and frequency is not None and power is not None:
            return frequency, power
    return None


def _of_column(line: str, place: int, width: int) -> str:
    """What the line says of one column, since the others have units too."""
    names = column_names(line)
    return names[place] if len(names) == width else line


def _in_hertz(frequencies: list[float], lines: list[str], path: Path) -> list[float]:
    """By the nearest line that gives a unit. With none they are in Hz, unless they look normalised."""
    for line in lines:
        for pattern, hertz in _HERTZ.items():
            if re.search(pattern, line):
                return [frequency * hertz for frequency in frequencies]
        for pattern, cure in _NOT_HERTZ.items():
            if re.search(pattern, line):
                raise InputError(f"{path} gives {cure}, and head the column doppler_hz")
    if max(map(abs, frequencies)) <= 1:
        raise InputError(
            f"{path} names no unit, and its frequencies lie within ±1; multiply normalised ones by the PRF, "
            "and head the column doppler_hz or doppler_khz"
        )
    return frequencies


def _is_linear(powers: list[float], lines: list[str], path: Path) -> bool:
    """By the nearest line that says, or else by numbers that can be only one of the two."""
    for line in lines:
        if _DECIBELS.search(line):
            return False
        if _AMPLITUDE.search(line) and min(powers) >= 0:
            raise InputError(f"{path} may give amplitudes; square them, and head the column power_linear")
        if _LINEAR.search(line):
            return True
    is_tiny = [0 < power < 1e-3 for power in powers]
    if max(powers) > -NO_POWER_DB or sum(is_tiny) > len(powers) / 4:
        return True
    # Taking the noise out of linear powers leaves some a little below zero.
    if min(powers) <= -1 or not any(powers):
        return False
    raise InputError(
        f"{path} does not say whether its powers, from {min(powers):g} to {max(powers):g}, are in dB or "
        "linear; head their column power_db or power_linear"
    )


def read_spectrum_file(path: Path) -> tuple[list[float], list[float]]:
    """Frequencies in Hz and levels in dB, in the file's order."""
    text = _MINUS_INFINITY.sub(f"{NO_POWER_DB:g}", _ERROR_SIGN.sub("", table_text(path)))
    table = TableFile(path, text, _KIND)
    titles = [line[:_LONGEST_TITLE].lower() for line in reversed(table.titles[-_MOST_TITLES:])]
    lines = [_PER_HERTZ.sub("", _SETTING.sub("", line)) for line in titles]
    named = _named_columns(lines, table.width)
    if len(table.rows) == 2 and table.width > 3 and not named:
        columns: list[Sequence[str]] = [row.fields for row in table.rows]
    else:
        columns = table.two_columns(named)
    axis, values = ungrouped(*columns), columns[1]
    marked = [field for field in axis if "," in field]
    if marked and all(map(GROUPED.fullmatch, marked)) and not any("," in value for value in values):
        raise InputError(f"{path} has {marked[0]!r}; write a decimal point, and no thousands separator")
    of_axis = of_power = lines
    if named and table.width > 2:
        of_axis, of_power = ([_of_column(line, place, table.width) for line in lines] for place in named)
    hertz, powers = _in_hertz(list(map(number, axis)), of_axis, path), list(map(number, values))
    if not _is_linear(powers, of_power, path):
        return hertz, powers
    if min(powers) < 0:
        raise InputError(
            f"{path} gives linear powers, but one is {min(powers):g}; set it to 0, or head them power_db"
        )
    return hertz, [10 * math.log10(power) if power else NO_POWER_DB for power in powers]
