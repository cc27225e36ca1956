"""The loop that makes point targets' echoes, adds them to a block, and notes which cells they visit."""

import math

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel
from cluttercast.synthesis.kernels.variates import Cursor, new_cursor, seek, uniform

#: A target: the pulses in which it is present, its column at the first, and its Doppler phase at pulse 0.
TRACK = np.dtype(
    [
        ("start", "i8"),
        ("stop", "i8"),
        ("column", "i8"),
        ("cells_per_pulse", "f8"),
        ("swerling", "i8"),
        ("dwell", "i8"),
        ("key", "u8"),
        ("origin", "u8"),
        ("increment", "u8"),
    ]
)
#: A target's stay in one cell within one frame. `power` is a mean over that, at unit amplitude.
VISIT = np.dtype([("track", "i8"), ("column", "i8"), ("start", "i8"), ("pulses", "i8"), ("power", "f8")])


@inlined
def _fluctuation(cursor: Cursor, key: np.uint64, swerling: int, number: int) -> tuple[float, float]:
    """A phase in turns, and a power of unit mean."""
    seek(cursor, key, 0, number if swerling else 0, 0)
    turn = uniform(cursor)
    if swerling > 2:
        return turn, -math.log(uniform(cursor) * uniform(cursor)) / 2
    return turn, -math.log(uniform(cursor)) if swerling else 1.0


@inlined
def _column(track: np.void, pulse: int) -> int:
    return track["column"] + np.int64(math.floor((pulse - track["start"]) * track["cells_per_pulse"] + 0.5))


@kernel
def add_echoes(
    out: np.ndarray, first_pulse: int, tracks: np.ndarray, amplitudes: np.ndarray, gain: float
) -> None:
    """`amplitudes` is (track, channel). Swerling 1 and 3 hold a value for a dwell; 2 and 4 for a pulse."""
    cursor, turn, power = new_cursor(), 0.0, 1.0
    for number in range(len(tracks)):
        track, held = tracks[number], -1
        hold = track["dwell"] if track["swerling"] % 2 else 1
        for pulse in range(max(first_pulse, track["start"]), min(first_pulse + len(out), track["stop"])):
            column = _column(track, pulse)
            if not 0 <= column < out.shape[2]:
                continue
            if held < 0 or (track["swerling"] and pulse // hold != held):
                held = pulse // hold
                turn, power = _fluctuation(cursor, track["key"], track["swerling"], held)
            phase = track["origin"] + track["increment"] * np.uint64(pulse)
            angle = 2 * math.pi * (turn + phase * 2.0**-64)
            echo = complex(math.sqrt(power) * math.cos(angle), math.sqrt(power) * math.sin(angle))
            for channel in range(out.shape[1]):
                out[pulse - first_pulse, channel, column] += echo * (amplitudes[number, channel] * gain)


@kernel
def note_visits(
    visits: np.ndarray, start: int, stop: int, tracks: np.ndarray, cells: int, first_frame: int, frame: int
) -> int:
    """Count the visits, and write as many as fit. Frames have `frame` pulses from pulse `first_frame` on."""
    cursor, count, power = new_cursor(), 0, 1.0
    for number in range(len(tracks)):
        track, held, last = tracks[number], -1, -1
        hold = track["dwell"] if track["swerling"] % 2 else 1
        for pulse in range(max(start, track["start"]), min(stop, track["stop"])):
            column = _column(track, pulse)
            if not 0 <= column < cells:
                continue
            is_new = column != last or (pulse - first_frame) % frame == 0
            count, last = count + is_new, column
            if count > len(visits):
                continue
            if held < 0 or (track["swerling"] and pulse // hold != held):
                held = pulse // hold
                _, power = _fluctuation(cursor, track["key"], track["swerling"], held)
            visit = visits[count - 1]
            if is_new:
                visit["track"], visit["column"], visit["start"] = number, column, pulse
                visit["pulses"], visit["power"] = 0, 0.0
            visit["pulses"] += 1
            visit["power"] += (power - visit["power"]) / visit["pulses"]
    return count
