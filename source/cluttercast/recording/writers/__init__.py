"""Picks the writer for a file by its extension."""

import os
from pathlib import Path
from typing import Any

from cluttercast.errors import InputError
from cluttercast.recording.description import COMPONENTS, Description, positive_number
from cluttercast.recording.writers.mat import MatWriter
from cluttercast.recording.writers.npy import NpyWriter
from cluttercast.recording.writers.sigmf import SigmfWriter
from cluttercast.recording.writers.writer import Writer

_WRITERS: dict[str, type[Writer]] = {
    ".npy": NpyWriter,
    ".sigmf-meta": SigmfWriter,
    ".sigmf-data": SigmfWriter,
    ".mat": MatWriter,
}


def _writer_for(path: Path) -> type[Writer]:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: its name must end in .npy, .sigmf-meta or .mat")
    return _WRITERS[path.suffix.lower()]


def check_recording(path: str | os.PathLike[str], force: bool = False) -> None:
    """Raise InputError now if `create_recording` would refuse this name later."""
    _writer_for(Path(path)).check(Path(path), force)


def create_recording(
    path: str | os.PathLike[str],
    *,
    prf_hz: float,
    manifest: dict[str, Any] | None = None,
    force: bool = False,
    component: str = "iq",
    first_cell: int = 0,
    sample_type: str = "cf32_le",
    scale: float = 1.0,
    pulses_per_frame: int | None = None,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
) -> Writer:
    """A writer of .npy, .sigmf-meta or .mat. Nothing is created or overwritten before its first write.

    sample_type: "ci16_le" stores round(sample / scale), in SigMF only. pulses_per_frame: how much of a
    write that does not fit is still worth keeping; by default a write is one frame. sample_rate_hz and
    frequency_hz: of raw fast-time samples; by default as the manifest has them.
    """
    path = Path(path)
    writer = _writer_for(path)
    if component not in COMPONENTS:
        raise InputError(f"component must be one of {', '.join(COMPONENTS)}, not {component!r}")
    if sample_type not in ("cf32_le", "ci16_le"):
        raise InputError(f"the sample type must be cf32_le or ci16_le, not {sample_type!r}")
    if sample_type == "ci16_le" and (writer is not SigmfWriter or component == "texture"):
        raise InputError("ci16_le is for complex samples in a .sigmf-meta recording only")
    numbers = {"prf_hz": float(prf_hz), "scale": float(scale), "sample_rate_hz": sample_rate_hz}
    description = Description(
        prf_hz=positive_number(numbers, "prf_hz"),
        sample_rate_hz=positive_number(numbers, "sample_rate_hz"),
        frequency_hz=frequency_hz,
        component=component,
        first_cell=first_cell,
        manifest=manifest,
        scale=positive_number(numbers, "scale") if sample_type == "ci16_le" else None,
    )
    return writer(path, description, force=force, pulses_per_frame=pulses_per_frame)
