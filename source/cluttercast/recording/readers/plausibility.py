"""Notices samples that were decoded wrongly: counts that wrap round, and bytes of another type."""

import logging
import math
from pathlib import Path
from typing import IO

import numpy as np

from cluttercast.recording.arrays import Array, middle
from cluttercast.recording.readers.sample_types import item_type, levels

_PROBE_SAMPLES, _PROBE_BYTES, _FEWEST = 1 << 14, 1 << 15, 512
# Floats come first, as integers never pass for them. Narrow integers pass for wide ones, but not the reverse.
_NAMES = ("cf32", "cf32_be", "cf64", "cf64_be", "ci8", "cu8", "ci16", "ci16_be", "cu16", "ci32", "ci32_be")
_TYPES = {name: item_type(name, "a sample type") for name in _NAMES}
_LANES = 8

log = logging.getLogger(__name__)


def _parts(array: Array) -> np.ndarray:
    """Some finite samples, as rows of I and Q."""
    values = middle(array, _PROBE_SAMPLES).ravel()
    values = values[np.isfinite(values)]
    return np.stack([values.real, values.imag], axis=1).astype(float)


def wraps_round(array: Array) -> bool:
    return _wrapped_bits(_parts(array)) is not None


def _wrapped_bits(parts: np.ndarray) -> int | None:
    """The width of the counts, if they crowd both ends of their range and leave its middle empty.

    Clipping also fills the ends, but only the very last level; counts that wrap round fill the next ones too.
    """
    values, counts = np.unique(parts, return_counts=True)
    if len(parts) < _FEWEST // 4 or len(values) < 4:
        return None
    span = values[-1] - values[0]
    bits = math.log2(span / np.diff(values).min() + 1)
    if not 8 <= round(bits) <= 16 or abs(bits - round(bits)) > 0.03:
        return None
    if counts[0] + counts[-1] > 5 * (counts[1] + counts[-2]) + 8:
        return None
    place = abs((parts - values[0]) / span - 0.5)
    # Uniform counts put a quarter of the samples in the corners, and a full-scale tone a third.
    in_corners = np.mean((place > 0.25).all(axis=1))
    at_ends, further_in = np.mean(place > 0.45), np.mean((place > 0.4) & (place <= 0.45))
    return round(bits) if in_corners > 0.55 and at_ends > 0.7 * further_in else None


def check_counts(array: Array, path: Path) -> None:
    """Warn of I/Q whose counts were unsigned and taken as signed, or the reverse, or were never centred."""
    if not array.is_complex:
        return
    parts = _parts(array)
    if bits := _wrapped_bits(parts):
        width = 8 if bits == 8 else 16
        template = (
            "%s: its %d-bit counts wrap round, as when unsigned ones are read as signed or the reverse; "
            "load them as the other kind (--sample-type cu%d or ci%d, for a raw file)"
        )
        log.warning(template, path, bits, width, width)
        return
    if len(parts) >= _FEWEST and parts.min() >= 0 and np.array_equal(parts, parts.round()):
        for zero in (128, 512, 2048, 8192, 32768):
            if parts.max() < 2 * zero and abs(parts.mean(axis=0) / zero - 1).max() < 0.1 and parts.std() > 0:
                template = "%s: I and Q lie about %d, as unsigned counts do; subtract that from both"
                log.warning(template, path, zero)


def _lanes(data: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """I and Q of four samples a row. Where the type is wrong, the columns differ."""
    part = dtype[0] if dtype.names else np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    return data.view(part).astype(float).reshape(-1, _LANES) - levels(dtype).zero


def _size(data: np.ndarray, dtype: np.dtype) -> float | None:
    """A typical I or Q, if the bytes read as this type look like a receiver's samples."""
    values = _lanes(data, dtype)
    negative, positive = np.sum(values < 0), np.sum(values > 0)
    if not np.isfinite(values).all() or not 0.4 * positive < negative < 2.5 * positive:
        return None
    quantiles: np.ndarray = np.quantile(abs(values), [0.25, 0.75, 0.95], axis=0)
    low, high, highest = quantiles[0], quantiles[1], quantiles[2]
    if high.max() > 2.5 * high.min() or (low > 0.5 * high).any():
        return None
    if dtype.names:
        fits = low.min() > 0 and high.min() >= 2 and high.max() < 0.6 * levels(dtype).full_scale
    else:
        fits = (
            high.min() > 1e-25
            and highest.max() < min(1e25, 30 * float(high.min()))
            and np.median(low / high) > 0.01
        )
    return float(high.mean()) if fits else None


def _floats_are_garbled(pairs: np.ndarray) -> bool:
    """Whether many have an exponent that no receiver gives, or I is only the empty half of a double."""
    sizes = abs(pairs[pairs != 0])
    return bool(np.mean(~((sizes > 1e-18) & (sizes < 1e18))) > 0.1 or not pairs[:, 0].any())


def _counts_are_garbled(pairs: np.ndarray, dtype: np.dtype, likely: np.dtype, likely_size: float) -> bool:
    spread = pairs.std(axis=0)
    at_rails = np.mean((pairs == pairs.min()) | (pairs == pairs.max()), axis=0)
    if not spread.min() or at_rails.min() > max(0.01, at_rails.max() / 5):
        return False  # real, clipped, or a test pattern
    if likely.itemsize < dtype.itemsize or (
        likely == dtype.newbyteorder() and spread.min() > 8 * likely_size
    ):
        return True
    # The low half of a wider number is all over its range, or far above the high half.
    return bool(spread.max() > 0.52 * levels(dtype).full_scale or spread.max() > 8 * spread.min())


def likelier_type(file: IO[bytes], span: range, dtype: np.dtype | None) -> str | None:
    """The sample type that these bytes evidently have, if it is not `dtype`."""
    file.seek(span.start + max(len(span) - _PROBE_BYTES, 0) // 128 * 64)
    probe = file.read(min(len(span), _PROBE_BYTES))
    rows = np.frombuffer(probe[: len(probe) // 64 * 64], np.uint8).reshape(-1, 64)
    data = rows[rows.any(axis=1)].ravel()
    if len(data) < 4 * _FEWEST or (dtype is not None and dtype.kind != "c" and not dtype.names):
        return None
    with np.errstate(all="ignore"):
        sizes = {name: size for name in _TYPES if (size := _size(data, _TYPES[name]))}
        if not sizes:
            return None
        name = next(iter(sizes))
        if name.startswith("ci") and sizes.get(f"{name}_be", math.inf) < sizes[name]:
            name += "_be"  # small counts with their bytes swapped pass for large ones
        likely = _TYPES[name]
        if dtype is None:
            return name
        if likely == dtype:
            return None
        pairs = _lanes(data, dtype).reshape(-1, 2)
        if dtype.names:
            is_wrong = not likely.names or _counts_are_garbled(pairs, dtype, likely, sizes[name])
        else:
            is_wrong = _floats_are_garbled(pairs) or (not likely.names and likely.itemsize < dtype.itemsize)
        return name if is_wrong else None
