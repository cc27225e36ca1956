"""The loop that makes point targets' echoes, adds them to a block, and notes which cells they visit."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import allocating, inlined, kernel
from cluttercast.synthesis.kernels.sweeping import look
from cluttercast.synthesis.kernels.variates import Cursor, new_cursor, seek, uniform

#: A target: the pulses in which it is present, its cell at the first, and its Doppler phase at pulse 0.
#: One in metres has the fields of a `Course` instead of the cell, and is seen only while the cosine of its
#: angle off the beam is at least `least_cosine`.
TRACK = np.dtype(
    [
        ("start", "i8"),
        ("stop", "i8"),
        ("cell", "i8"),
        ("cells_per_pulse", "f8"),
        ("swerling", "i8"),
        ("dwell", "i8"),
        ("key", "u8"),
        ("origin", "u8"),
        ("increment", "u8"),
        ("in_metres", "i8"),
        ("place", "c16"),
        ("pulse", "i8"),
        ("step", "c16"),
        ("least_cosine", "f8"),
    ]
)
#: A target's stay in one cell within one frame. `power` is a mean over that, at unit amplitude.
VISIT = np.dtype([("track", "i8"), ("column", "i8"), ("start", "i8"), ("pulses", "i8"), ("power", "f8")])


class Sight(NamedTuple):
    """The cells of a block, where the scene's cells lie, and the beam."""

    first_cell: int
    cells: int
    first_range_m: float
    cell_m: float
    wavelength_m: float
    beam_origin: np.uint64
    beam_increment: np.uint64
    #: The two-way amplitude is exp(-fall · radians²). With no antenna it is 0, and all targets are seen.
    fall: float


@allocating
def _looks(sight: Sight, start: int, stop: int) -> np.ndarray:
    looks = np.empty(stop - start if sight.fall else 0, np.complex128)
    for index in range(len(looks)):
        looks[index] = look(sight.beam_origin, sight.beam_increment, start + index)
    return looks


@inlined
def _fluctuation(cursor: Cursor, key: np.uint64, swerling: int, dwell: int) -> tuple[float, float]:
    """A phase in turns, and a power of unit mean."""
    seek(cursor, key, 0, dwell, 0)
    turn = uniform(cursor)
    if swerling > 2:
        return turn, -math.log(uniform(cursor) * uniform(cursor)) / 2
    return turn, -math.log(uniform(cursor)) if swerling else 1.0


@inlined
def _sighted(
    track: np.void, sight: Sight, looks: np.ndarray, start: int, pulse: int
) -> tuple[int, int, float, float]:
    """Its column or -1, the number of its dwell, the beam's gain in amplitude, and its path's phase in turns.

    Swerling 1 and 3 hold a value for a dwell, which may be a pass of the beam; 2 and 4 for a pulse.
    """
    swerling, gain, path = track["swerling"], 1.0, 0.0
    dwell = (pulse // track["dwell"] if swerling % 2 else pulse) if swerling else 0
    if track["in_metres"]:
        place = track["place"] + track["step"] * (pulse - track["pulse"])
        range_m = math.sqrt(place.real**2 + place.imag**2)
        if sight.fall:
            off = place * looks[pulse - start].conjugate()
            if off.real < track["least_cosine"] * range_m:
                return -1, dwell, gain, path
            gain = math.exp(-sight.fall * math.atan2(off.imag, off.real) ** 2)
            if sight.beam_increment and swerling % 2:
                turned = (sight.beam_origin + np.float64(sight.beam_increment) * pulse) * 2.0**-64
                dwell = np.int64(turned - math.atan2(place.imag, place.real) / (2 * math.pi) + 1.5)
        cell = math.floor(min((range_m - sight.first_range_m) / sight.cell_m + 0.5, 2.0**62))
        path = -2 * range_m / sight.wavelength_m % 1
    else:
        cell = track["cell"] + math.floor((pulse - track["start"]) * track["cells_per_pulse"] + 0.5)
    column = cell - sight.first_cell
    return column if 0 <= column < sight.cells else -1, dwell, gain, path


@kernel
def add_echoes(
    out: np.ndarray, start: int, tracks: np.ndarray, sight: Sight, amplitudes: np.ndarray, gain: float
) -> None:
    """`out` begins at pulse `start`. `amplitudes` is (track, channel)."""
    cursor, looks, turn, power = new_cursor(), _looks(sight, start, start + len(out)), 0.0, 1.0
    for number in range(len(tracks)):
        track, held = tracks[number], -1
        for pulse in range(max(start, track["start"]), min(start + len(out), track["stop"])):
            column, dwell, pattern, path = _sighted(track, sight, looks, start, pulse)
            if column < 0:
                continue
            if dwell != held:
                held = dwell
                turn, power = _fluctuation(cursor, track["key"], track["swerling"], dwell)
            phase = track["origin"] + track["increment"] * np.uint64(pulse)
            angle, size = 2 * math.pi * (turn + phase * 2.0**-64 + path), math.sqrt(power) * pattern
            echo = complex(size * math.cos(angle), size * math.sin(angle))
            for channel in range(out.shape[1]):
                out[pulse - start, channel, column] += echo * (amplitudes[number, channel] * gain)


@kernel
def note_visits(
    visits: np.ndarray, start: int, stop: int, tracks: np.ndarray, sight: Sight, first_frame: int, frame: int
) -> int:
    """Count the visits, and write as many as fit. Frames have `frame` pulses from pulse `first_frame` on."""
    cursor, looks, count, power = new_cursor(), _looks(sight, start, stop), 0, 1.0
    for number in range(len(tracks)):
        track, held, last = tracks[number], -1, -1
        for pulse in range(max(start, track["start"]), min(stop, track["stop"])):
            column, dwell, pattern, _ = _sighted(track, sight, looks, start, pulse)
            is_new, last = column != last or (pulse - first_frame) % frame == 0, column
            if column < 0:
                continue
            count += is_new
            if count > len(visits):
                continue
            if dwell != held:
                held = dwell
                _, power = _fluctuation(cursor, track["key"], track["swerling"], dwell)
            visit = visits[count - 1]
            if is_new:
                visit["track"], visit["column"], visit["start"] = number, column, pulse
                visit["pulses"], visit["power"] = 0, 0.0
            visit["pulses"] += 1
            visit["power"] += (power * pattern**2 - visit["power"]) / visit["pulses"]
    return count
