"""Sets aside what is not sea before anything is fitted, and says what and how much."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.intake.first_pass import Survey, survey_again
from cluttercast.estimate.intake.receiver import find_receiver
from cluttercast.estimate.screen.spells import Spells, measure_spells
from cluttercast.estimate.screen.strangers import Strangers, find_strangers
from cluttercast.estimate.screen.tones import find_tones, without_tones

_MOST_NAMED = 8
#: Impulses with less than this share of the power leave the levels as they are.
_SLIGHT = 0.01


@dataclass(frozen=True)
class Screened:
    """A recording with NaN in place of what was set aside, and its survey."""

    samples: RecordedChannel
    survey: Survey
    #: One sentence for each kind of thing that was set aside.
    notes: tuple[str, ...] = ()
    #: If only slight impulses were set aside: the survey that still has them.
    with_impulses: Survey | None = None


def screen(samples: RecordedChannel, found: Survey, prf_hz: float) -> Screened:
    """Read the recording once more, and survey it again after each change."""
    notes = []
    if found.dropouts:
        samples = _without_zeros(samples)
    receiver = find_receiver(found, samples.pulses)
    if tones := find_tones(samples, found.excerpt - receiver.offsets[found.excerpt_cells, None]):
        samples = without_tones(samples, tones, receiver.offsets)
        found = survey_again(samples, found)
        receiver = find_receiver(found, samples.pulses)
        notes += [
            f"A tone at {tone.frequency * prf_hz:+.4g} Hz, {10 * np.log10(tone.strength):+.0f} dB over the "
            "rest, was subtracted as a target or a spur. If its amplitude jumps, a part of it is left."
            for tone in tones
        ]
    spells = measure_spells(samples, found, receiver)
    strangers = find_strangers(spells, samples.pulses / prf_hz)
    if not (len(spells.impulses) or strangers.spells.any() or strangers.cells):
        return Screened(samples, found, tuple(notes))

    samples = _without(samples, spells, strangers)
    kept = survey_again(samples, found)
    notes += _in_words(samples, spells, strangers, prf_hz)
    samples_lost, power_lost = (
        max(1 - after[:, kept.live].sum() / before[:, found.live].sum(), 0)
        for before, after in ((found.counts, kept.counts), (receiver.powers(found), receiver.powers(kept)))
    )
    notes.append(
        f"In all, {_percent(samples_lost)}% of the samples were set aside, with {_percent(power_lost)}% "
        "of the power. --keep-all fits them too."
    )
    slight = power_lost < _SLIGHT and not (strangers.spells.any() or strangers.cells)
    return Screened(samples, kept, tuple(notes), with_impulses=found if slight else None)


def _without_zeros(samples: RecordedChannel) -> RecordedChannel:
    def read(start: int, count: int) -> np.ndarray:
        iq = samples.read(start, count)
        return np.where(iq == 0, np.nan, iq)

    return samples.reading(read)


def _without(samples: RecordedChannel, spells: Spells, strangers: Strangers) -> RecordedChannel:
    impulses, length, aside = spells.impulses, spells.length, strangers.spells.copy()
    for cells in strangers.cells.values():
        aside[:, cells] = True

    def read(start: int, count: int) -> np.ndarray:
        iq = np.array(samples.read(start, count), order="C")
        low, high = np.searchsorted(impulses, np.array([start, start + count]) * samples.cells)
        iq.reshape(-1)[impulses[low:high] - start * samples.cells] = np.nan
        if aside[start // length : (start + count) // length + 1].any():
            iq[aside[np.arange(start, start + count) // length]] = np.nan
        return iq

    return samples.reading(read)


def _in_words(samples: RecordedChannel, spells: Spells, strangers: Strangers, prf_hz: float) -> list[str]:
    notes = []
    if len(spells.impulses):
        pulses, cells = np.divmod(spells.impulses, samples.cells)
        notes.append(
            f"{len(pulses):,} sample(s) were set aside as impulses, in pulse(s) {_runs(pulses)} "
            f"of cell(s) {_runs(samples.first_cell + cells)}."
        )
    if strangers.spells.any():
        rows, cells = np.nonzero(strangers.spells)
        start_s, end_s = np.minimum(spells.length * (rows[[0, -1]] + [0, 1]), samples.pulses) / prf_hz
        notes.append(
            f"{len(rows):,} spell(s) of {spells.length:,} pulses were set aside as targets or bursts, "
            f"between {start_s:.4g} and {end_s:.4g} s in cell(s) {_runs(samples.first_cell + cells)}."
        )
    for why, cells in strangers.cells.items():
        notes.append(f"{len(cells):,} cell(s) were set aside as {why}: {_runs(samples.first_cell + cells)}.")
    return notes


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, precision=3, fractional=False, trim="-")


def _runs(numbers: np.ndarray) -> str:
    """Such as '3, 20 to 22', and only the first few."""
    distinct = np.unique(numbers)
    breaks = np.flatnonzero(np.diff(distinct) > 1)[:_MOST_NAMED]
    runs = np.split(distinct, breaks + 1)
    named = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_NAMED]]
    return ", ".join(named) + (" and more" if len(runs) > _MOST_NAMED else "")
