"""The first pass over a recording: sums for each cell, an excerpt, and the checks that it is usable."""

from dataclasses import dataclass, replace

import numpy as np

from cluttercast.errors import InputError
from cluttercast.estimate.gaps import bridge_gaps
from cluttercast.estimate.samples import Samples, intensity, windows

MIN_PULSES = 64
MIN_SAMPLES = 4096
MAX_CELLS = 65_536
#: The share of NaN or infinite samples that is skipped unasked, and the most that is skipped on request.
INVALID_SHARE = 1e-3
MAX_INVALID_SHARE = 0.5

#: The recording is cut into this many parts in time; their scatter gives sampling errors.
PARTS = 8
#: Few cells need finer parts to show whether their texture is slow.
_FEW_CELLS, _FINE_PARTS = 32, 4 * PARTS
_EXCERPT_SAMPLES = 1 << 21
_CHECKED_SAMPLES = 1 << 18
_SEGMENT_PULSES = 1 << 14
_DROPOUT_PULSES = 16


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
    #: The step to which the samples are rounded, or 0.
    step: float = 0.0
    clipped_share: float = 0.0
    notes: tuple[str, ...] = ()


def coarse(sums: np.ndarray) -> np.ndarray:
    """Sums of (parts, cells) as (PARTS, cells)."""
    return sums.reshape(PARTS, -1, sums.shape[1]).sum(1)


def survey(samples: Samples, skip_invalid: bool = False) -> Survey:
    """Read the recording once. Raises InputError if it cannot be clutter."""
    _check_size(samples)
    found, zeros = _gather(samples)
    notes = _check_invalid(samples, found.counts.sum(0), skip_invalid)
    live, excerpt = found.live, found.excerpt
    if not np.isfinite(excerpt).any():
        raise InputError(f"{samples.name} is constant: no cell changes from pulse to pulse")
    if not live.all():
        notes.append(f"{np.sum(~live)} of {samples.cells} cells are constant or empty and were left out.")
    _check_quadrature(samples.name, excerpt)
    step = _rounding_step(excerpt)
    dropouts = _has_dropouts(excerpt, step)
    if dropouts:
        share = zeros[:, live].sum() / found.counts[:, live].sum()
        notes.append(f"{100 * share:.2g}% of the samples are blanked to zero and were skipped as dropouts.")
        excerpt[excerpt == 0] = np.nan
        found = replace(found, counts=found.counts - zeros)
    found = replace(found, dropouts=dropouts, step=step, notes=tuple(notes))
    return _finished(
        found, f"{samples.name} has too few runs of {MIN_PULSES} pulses free of NaN and dropouts"
    )


def survey_again(samples: Samples, earlier: Survey) -> Survey:
    """Survey what is left of a recording that has passed the checks, and has NaN for its dropouts."""
    found = replace(_gather(samples)[0], step=earlier.step, notes=earlier.notes)
    return _finished(
        found,
        f"{samples.name} has too few runs of {MIN_PULSES} pulses free of targets and interference; "
        "pass --keep-all to fit them as clutter",
    )


def _gather(samples: Samples) -> tuple[Survey, np.ndarray]:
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
            excerpt[row, low - starts[row] : high - starts[row]] = chunk[
                low - first : high - first, cells[row]
            ]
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
    return Survey(counts, sums, powers, squares, live, excerpt[live[cells]], cells[live[cells]]), zeros


def _finished(found: Survey, refusal: str) -> Survey:
    """With the clipping measured and the excerpt's short gaps bridged."""
    clipped = _clipped_share(found.excerpt, found.step) if np.isfinite(found.excerpt).any() else 0.0
    bridge_gaps(found.excerpt)
    if np.isfinite(windows(found.excerpt, MIN_PULSES)).all(2).sum() * MIN_PULSES < MIN_SAMPLES // 4:
        raise InputError(refusal)
    return replace(found, clipped_share=clipped)


def _check_size(samples: Samples) -> None:
    if samples.pulses < MIN_PULSES or samples.pulses * samples.cells < MIN_SAMPLES:
        raise InputError(
            f"{samples.name} is too short: {samples.pulses:,} pulses of {samples.cells:,} cell(s); "
            f"at least {MIN_PULSES} pulses and {MIN_SAMPLES:,} samples in all are needed"
        )
    if samples.cells > MAX_CELLS:
        raise InputError(f"{samples.name} has {samples.cells:,} cells; pick up to {MAX_CELLS:,} with --cells")


def _plan_excerpt(samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def _check_invalid(samples: Samples, counts: np.ndarray, skip_invalid: bool) -> list[str]:
    """Cells that are NaN throughout count as blanked, not as damage."""
    present = samples.pulses * np.count_nonzero(counts)
    if not present:
        raise InputError(f"{samples.name}: every sample is NaN or infinite")
    invalid = int(present - counts.sum())
    share = invalid / present
    found = f"{invalid:,} samples ({100 * share:.2g}%) are NaN or infinite"
    if share > MAX_INVALID_SHARE:
        raise InputError(f"{samples.name}: {found}; too few are left to fit")
    if share > INVALID_SHARE and not skip_invalid:
        raise InputError(f"{samples.name}: {found}; check the sample type, or pass --skip-invalid")
    return [f"{found} and were skipped."] if invalid else []


def _check_quadrature(name: str, excerpt: np.ndarray) -> None:
    """One huge sample or one cell's offset also lies on a line, so neither may outweigh the rest."""
    valid = np.isfinite(excerpt)
    rows = np.flatnonzero(valid.any(1))[:: 1 + excerpt.size // _CHECKED_SAMPLES]
    excerpt, valid = excerpt[rows], valid[rows]
    values = excerpt[valid]
    some = np.where(valid, excerpt, values[0])[:, :: max(1, excerpt.shape[1] // 128)]
    varying = (excerpt - (np.median(some.real, 1) + 1j * np.median(some.imag, 1))[:, None])[valid]
    size = np.abs(varying)
    varying /= np.maximum(size, np.quantile(size[::7], 0.7) or size.max() or 1)
    if abs(np.sum(varying**2)) > 0.995 * intensity(varying).sum():
        raise InputError(f"{name} is real-valued: one of I and Q is constant or a multiple of the other")
    half_turn = np.abs(values.imag).max()
    is_phase = min(abs(half_turn / turn - 1) for turn in (np.pi, 2 * np.pi, 180, 360)) < 0.002
    if is_phase and values.real.min() >= 0 and values.imag.std() > 0.27 * half_turn:
        raise InputError(f"{name} seems to hold amplitude and phase; convert them to I and Q")


def _rounding_step(excerpt: np.ndarray) -> float:
    """The commonest gap between the values of I, if they repeat enough to be on a grid."""
    values = excerpt.real[np.isfinite(excerpt)]
    values = values[:: -(-len(values) // _CHECKED_SAMPLES)]
    distinct = np.unique(values)
    return float(np.median(np.diff(distinct))) if 1 < len(distinct) < len(values) / 16 else 0.0


def _has_dropouts(excerpt: np.ndarray, step: float) -> bool:
    """Rounding also makes zeros, but they come singly and are about as common as each value beside zero.

    Where it makes runs of them, the samples next to the runs are only a step or so away.
    """
    zero = excerpt == 0
    if not zero.any():
        return False
    after = intensity(excerpt[:, 1:][zero[:, :-1] & ~zero[:, 1:]])
    before = intensity(excerpt[:, :-1][~zero[:, :-1] & zero[:, 1:]])
    beside = np.nan_to_num(np.concatenate([after, before]))
    power = intensity(excerpt)
    one_step = np.count_nonzero(~zero & (power < 1.5 * step**2))
    blanked = one_step + 8 * bool(step) < zero.sum() < zero.size / 8
    if not blanked and 2 * zero.sum() < _DROPOUT_PULSES * len(beside):
        return False
    floor = max(4 * step**2, 1e-6 * np.nanquantile(power[:, ::7], 0.99))
    return not len(beside) or bool(np.median(beside) > floor)


def _clipped_share(excerpt: np.ndarray, step: float) -> float:
    """The share of samples with I or Q at a rail: an extreme value that occurs over and over."""
    values = excerpt[np.isfinite(excerpt)]
    clipped = np.zeros(len(values), bool)
    for part in (values.real, -values.real, values.imag, -values.imag):
        at_rail = part == part.max()
        just_below = np.count_nonzero(part >= part.max() - 1.5 * step) - at_rail.sum()
        if at_rail.sum() >= max(8, 2 * just_below):
            clipped |= at_rail
    return float(clipped.mean())
