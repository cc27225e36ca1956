"""Reads a waveform's samples from any file that `open_recording` takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cluttercast.scenario.waveform import READING_KEYS, Waveform


def read_waveform_file(path: Path, table: dict[str, Any]) -> tuple[list[float], list[float]]:
    """I and Q. The keys that say how to read the file are taken out of the raw `table`."""
    # Only a scenario that names such a file pays for loading the readers.
    from cluttercast.recording import open_recording

    given = {key: table.pop(key) for key in READING_KEYS if key in table}
    rate_hz = Waveform._parse({**_rate_in(table), "model": "impulse"}).sample_rate_hz
    with open_recording(path, allow_real=True, **given) as recording:
        samples = recording.read().ravel()
    parts = samples.real, samples.imag
    i, q = ([float(text) for text in part.astype(str)] for part in parts)
    return i, q


def _rate_in(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key == "sample_rate_hz"}
