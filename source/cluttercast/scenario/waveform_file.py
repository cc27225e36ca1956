"""Reads a waveform's samples from any file that `open_recording` takes."""

import logging
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.scenario.tables import Table
from cluttercast.scenario.waveform import MAX_WAVEFORM_SAMPLES, READING_KEYS, Waveform

log = logging.getLogger(__name__)

#: Rates are often stored in single precision.
_SAME_RATE = 1e-6


class _Unread(Table):
    """Checks the table before its file is read, with errors that name the keys in full."""

    waveform: Waveform


def read_waveform_file(path: Path, table: dict[str, Any]) -> tuple[list[float], list[float]]:
    """I and Q. The keys that say how to read the file are taken out of the raw `table`."""
    asked = _Unread._parse({"waveform": table | {"file": path.name}}).waveform
    options = {key: getattr(asked, key) for key in READING_KEYS}
    for key in READING_KEYS:
        table.pop(key, None)
    try:
        samples, rate_hz = _samples_in(path, options)
    except InputError as error:
        # The readers name the flags of a command.
        text = re.sub(r"--sample-type", "waveform.sample_type", str(error))
        text = re.sub(r"--(variable|decimal|columns)", r"waveform.\1", text)
        text = re.sub(r"complex I/Q is needed, since.*", "give I and Q in two columns", text)
        raise InputError(f"waveform.file: {text}") from None
    if rate_hz and not math.isclose(rate_hz, asked.sample_rate_hz, rel_tol=_SAME_RATE):
        raise InputError(
            f"waveform.file: {path} is sampled at {rate_hz:.12g} Hz, but waveform.sample_rate_hz is "
            f"{asked.sample_rate_hz:.12g}; set that, or resample the file"
        )
    # The readers give single precision, whose shortest decimals keep a manifest small.
    return samples.real.astype(str).astype(float).tolist(), samples.imag.astype(str).astype(float).tolist()


def _samples_in(path: Path, options: dict[str, Any]) -> tuple[np.ndarray, float | None]:
    # Only a scenario that names such a file pays for loading the readers.
    from cluttercast.recording import open_recording

    with open_recording(path, allow_real=True, pulse_axis=0, series=True, **options) as recording:
        shape = [n for n in (recording.pulses, recording.channels, recording.cells) if n > 1]
        is_pair = recording.component == "texture" and len(shape) == 2 and shape.count(2) == 1
        if len(shape) > 1 and not is_pair:
            raise InputError(
                f"{path} holds {' x '.join(map(str, shape))} samples; a waveform is one row or column"
            )
        if (length := max(shape, default=1)) > MAX_WAVEFORM_SAMPLES:
            raise InputError(f"{path} holds {length:,} samples; the limit is {MAX_WAVEFORM_SAMPLES:,}")
        samples, rate_hz = recording.read().reshape(shape or 1), recording.sample_rate_hz
    if is_pair:
        log.warning("%s: taking the axis of length 2 as I and Q", path)
        samples = np.ascontiguousarray(np.moveaxis(samples, shape.index(2), 1)).view(np.complex64).ravel()
    if not (is_finite := np.isfinite(samples)).all():
        raise InputError(f"sample {np.argmin(is_finite)} of {path}, counted from 0, is not finite")
    if not samples.any():
        raise InputError(f"{path} is all zeros")
    return samples, rate_hz
