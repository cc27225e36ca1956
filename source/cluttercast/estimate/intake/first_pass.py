"""The first pass over a recording: sums for each cell, an excerpt, and the checks that it is usable."""

from dataclasses import dataclass, replace

import numpy as np

from cluttercast.errors import InputError
from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.intake.defects import (
    check_quadrature,
    clipped_share,
    has_dropouts,
    rounding_quantum,
)
from cluttercast.estimate.intake.gaps import bridge_gaps
from cluttercast.measure.power import intensity
from cluttercast.measure.spectra import whole_windows

MIN_PULSES = 64
_MIN_SAMPLES = 4096
_MAX_CELLS = 65_536
#: The share of NaN or infinite samples that is skipped unasked, and the most that is skipped on request.
_INVALID_SHARE = 1e-3
_MAX_INVALID_SHARE = 0.5

#: The recording is cut into this many parts in time; their scatter gives sampling errors.
PARTS = 8
#: Few cells need finer parts to show whether their texture is slow.
_FEW_CELLS, _FINE_PARTS = 32, 4 * PARTS
_EXCERPT_SAMPLES = 1 << 21
_SEGMENT_PULSES = 1 << 14


@dataclass(frozen=True)
class Survey:
    """Sums of (parts, cells) over valid samples, and segments of single cells spread over the recording."""

    counts: np.ndarray
    sums: np.ndarray
    powers: np.ndarray
    squares: np.ndarray
    #: Cells that hold a signal.
    live: np.ndarray
    #: (segments, pulses), NaN in gaps too long to bridge, and the cell of each segment.
    excerpt: np.ndarray
    excerpt_cells: np.ndarray
    #: Whether exact zeros stand for missing samples.
    dropouts: bool = False
    #: The samples are rounded to multiples of this; 0 if they are not.
    quantum: float = 0.0
    clipped_share: float = 0.0
    notes: tuple[str, ...] = ()


def coarse(sums: np.ndarray) -> np.ndarray:
    """Sums of (parts, cells) as (PARTS, cells)."""
    return sums.reshape(PARTS, -1, sums.shape[1]).sum(1)


def survey(samples: RecordedChannel, *, skip_invalid: bool) -> Survey:
    """Read the recording once. Raises InputError if it cannot be clutter."""
    _check_size(samples)
    found, zeros = _gather(samples)
    notes = _check_invalid(samples, found.counts.sum(0), skip_invalid)
    live, excerpt = found.live, found.excerpt
    if not np.isfinite(excerpt).any():
        raise InputError(f"{samples.name} is constant: no cell changes from pulse to pulse")
    if not live.all():
        notes.append(f"{np.sum(~live)} of {samples.cells} cells are constant or empty and were left out.")
    check_quadrature(samples.name, excerpt)
    quantum = rounding_quantum(excerpt)
    dropouts = has_dropouts(excerpt, quantum)
    if dropouts:
        share = zeros[:, live].sum() / found.counts[:, live].sum()
        notes.append(f"{100 * share:.2g}% of the samples are blanked to zero and were skipped as dropouts.")
        excerpt[excerpt == 0] = np.nan
        found = replace(found, counts=found.counts - zeros)
    found = replace(found, dropouts=dropouts, quantum=quantum, notes=tuple(notes))
    return _finished(
        found, f"{samples.name} has too few runs of {MIN_PULSES} pulses free of NaN and dropouts"
    )


def survey_again(samples: RecordedChannel, earlier: Survey) -> Survey:
    """Survey what is left of a recording that has passed the checks, and has NaN for its dropouts."""
    found = replace(_gather(samples)[0], quantum=earlier.quantum, notes=earlier.notes)
    return _finished(
        found,
        f"{samples.name} has too few runs of {MIN_PULSES} pulses free of targets and interference; "
        "pass --keep-all to fit them as clutter",
    )


def _gather(samples: RecordedChannel) -> tuple[Survey, np.ndarray]:
    """The sums and the excerpt, and the count of exact zeros in each part of each cell."""
    parts = _FINE_PARTS if samples.cells < _FEW_CELLS else PARTS
    part = -(-samples.pulses // parts)
    counts, zeros, powers = np.zeros((3, parts, samples.cells))
    sums, squares = np.zeros((2, parts, samples.cells), complex)
    starts, cells, excerpt = _plan_excerpt(samples)
    length = excerpt.shape[1]
    for first, chunk in samples.chunks("surveying"):
        stop = first + len(chunk)
        for row in np.flatnonzero((starts < stop) & (starts + length > first)):
            low, high = max(first, starts[row]), min(stop, starts[row] + length)
            overlap = chunk[low - first : high - first, cells[row]]
            excerpt[row, low - starts[row] : high - starts[row]] = overlap
        for index in range(first // part, (stop - 1) // part + 1):
            piece = chunk[max(0, index * part - first) : (index + 1) * part - first]
            counts[index] += len(piece)
            if (zero := piece == 0).any():
                zeros[index] += zero.sum(0)
            if (invalid := ~np.isfinite(piece)).any():
                counts[index] -= invalid.sum(0)
                piece[invalid] = 0
            sums[index] += np.einsum("pc->c", piece)
            squares[index] += np.einsum("pc,pc->c", piece, piece)
            powers[index] += sum(np.einsum("pc,pc->c", half, half) for half in (piece.real, piece.imag))
    excerpt[~np.isfinite(excerpt)] = np.nan
    total = np.maximum(counts.sum(0), 1)
    power = powers.sum(0) / total
    live = power - intensity(sums.sum(0) / total) > 1e-10 * power
    kept = live[cells]
    found = Survey(
        counts=counts,
        sums=sums,
        powers=powers,
        squares=squares,
        live=live,
        excerpt=excerpt[kept],
        excerpt_cells=cells[kept],
    )
    return found, zeros


def _finished(found: Survey, refusal: str) -> Survey:
    """With the clipping measured and the excerpt's short gaps bridged."""
    clipped = clipped_share(found.excerpt, found.quantum) if np.isfinite(found.excerpt).any() else 0.0
    bridge_gaps(found.excerpt)
    if whole_windows(found.excerpt, MIN_PULSES).size < _MIN_SAMPLES // 4:
        raise InputError(refusal)
    return replace(found, clipped_share=clipped)


def _check_size(samples: RecordedChannel) -> None:
    if samples.pulses < MIN_PULSES or samples.pulses * samples.cells < _MIN_SAMPLES:
        raise InputError(
            f"{samples.name} is too short: {samples.pulses:,} pulses of {samples.cells:,} cell(s); "
            f"at least {MIN_PULSES} pulses and {_MIN_SAMPLES:,} samples in all are needed"
        )
    if samples.cells > _MAX_CELLS:
        raise InputError(
            f"{samples.name} has {samples.cells:,} cells; pick up to {_MAX_CELLS:,} with --cells"
        )


def _plan_excerpt(samples: RecordedChannel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """First pulse and cell of each segment, and room for them: all of a small recording."""
    spans = -(-samples.pulses // _SEGMENT_PULSES)
    length = samples.pulses // spans
    count = min(spans * samples.cells, _EXCERPT_SAMPLES // length)
    picks = np.arange(count) * (spans * samples.cells) // count
    cells, span = np.divmod(picks, spans)
    if count <= samples.cells and spans > 1:
        # An even stride could land on the same span in every cell.
        span = np.arange(count) * 7919 % count * spans // count
    return span * length, cells, np.empty((count, length), complex)


def _check_invalid(samples: RecordedChannel, counts: np.ndarray, skip_invalid: bool) -> list[str]:
    """Cells that are NaN throughout count as blanked, not as damage."""
    present = samples.pulses * np.count_nonzero(counts)
    if not present:
        raise InputError(f"{samples.name}: every sample is NaN or infinite")
    invalid = int(present - counts.sum())
    share = invalid / present
    found = f"{invalid:,} samples ({100 * share:.2g}%) are NaN or infinite"
    if share > _MAX_INVALID_SHARE:
        raise InputError(f"{samples.name}: {found}; too few are left to fit")
    if share > _INVALID_SHARE and not skip_invalid:
        raise InputError(f"{samples.name}: {found}; check the sample type, or pass --skip-invalid")
    return [f"{found} and were skipped."] if invalid else []
