"""Runs a detector over independently seeded trials and scores it against the truth."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, cast

import numpy as np

from cluttercast.campaign.rates import Rate, clustered_rate
from cluttercast.campaign.spikes import spike_events, tied_cells, tied_rows
from cluttercast.errors import InputError
from cluttercast.model import fit_model
from cluttercast.model.geometry import Geometry
from cluttercast.scenario import load_scenario
from cluttercast.scenario.seeds import seeded

log = logging.getLogger(__name__)

Detector = Callable[[np.ndarray], np.ndarray]

MAX_TRIALS = 10**7
MAX_TRIAL_SAMPLES = 2**30
_IN_FLIGHT = 4096


class _Counts(NamedTuple):
    """Of one trial."""

    false_alarms: int
    without_target: int
    detections: int
    with_target: int
    rows: int


@dataclass(frozen=True)
class Campaign:
    """`counts` has one row a trial: false alarms, decisions without a target, detections, decisions with."""

    false_alarm: Rate
    detection: Rate
    seed: int
    counts: np.ndarray = field(repr=False, compare=False)


def run_campaign(
    scenario: Any,
    detector: Detector,
    *,
    trials: int,
    pulses: int,
    executor: Executor | None = None,
    confidence: float = 0.95,
) -> Campaign:
    """Measure a detector's false-alarm and detection rates.

    Each trial hands `detector` the first `pulses` of the scenario under a seed of its own. The detector
    returns booleans of shape (cells,) or (rows, cells), where the rows split the pulses evenly; masked
    entries are not scored. The counts depend on the scenario's seed alone, not on the executor.

    With a waveform the detector gets raw samples, and a target counts at the sample where its echo starts.
    A target in metres counts between the beam's 3 dB points; its echo further out is not scored.
    """
    scenario = load_scenario(scenario)
    most_pulses = MAX_TRIAL_SAMPLES // (scenario.frame_cells * scenario.channels)
    for name, value, most in (("trials", trials, MAX_TRIALS), ("pulses", pulses, most_pulses)):
        if not isinstance(value, Integral) or not 1 <= value <= most:
            raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence!r}")
    if not callable(detector):
        raise InputError("detector must be a function of the IQ array")
    model = fit_model(scenario)  # A refused scenario fails here, not on every worker.
    model.log_misses(log)
    seed = cast(int, seeded(scenario).seed)
    if scenario.seed is None:
        log.info("campaign seed %d", seed)

    job = partial(_run_trial, scenario.to_dict(), detector, int(pulses), seed)
    results = map(job, range(trials)) if executor is None else _spread(executor, job, trials)
    counts = np.fromiter(results, np.dtype((np.int64, len(_Counts._fields))), trials)
    false_alarms, without_target, detections, with_target, trial_rows = counts.T
    rows = int(trial_rows.max())

    def rate_of(events: np.ndarray, decisions: np.ndarray, tied: float) -> Rate:
        count, total = int(events.sum()), max(int(decisions.sum()), 1)
        rarer = (min(count, total - count) + 0.5) / (total + 1)
        chance = (1 - confidence) / 2
        spike = spike_events(model, pulses=pulses, rows=rows, decisions=total, rate=rarer, chance=chance)
        return clustered_rate(events, decisions, confidence, cluster=tied * tied_cells(model), spike=spike)

    return Campaign(
        false_alarm=rate_of(false_alarms, without_target, tied_rows(model, pulses, rows)),
        detection=rate_of(detections, with_target, rows),  # A target may hold its power throughout.
        seed=seed,
        counts=counts[:, :4],
    )


def _spread(executor: Executor, job: Callable[[int], _Counts], trials: int) -> Iterator[_Counts]:
    """Like `executor.map`, which would submit millions of trials at once."""
    pending: deque[Future[_Counts]] = deque()
    try:
        for trial in range(trials):
            pending.append(executor.submit(job, trial))
            if len(pending) == _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _is_in_beam(entry: dict[str, Any], geometry: Geometry) -> np.ndarray:
    """For each pulse of an entry of the truth: whether the target is between the beam's 3 dB points."""
    if not (geometry.beamwidth_deg and "azimuth_deg" in entry):
        return np.ones(entry["pulses"], bool)
    first_deg = geometry.azimuth_deg(entry["first_pulse"] - entry.get("delay_pulses", 0))
    off_deg = first_deg + geometry.step_deg * np.arange(entry["pulses"]) - entry["azimuth_deg"]
    return np.abs((off_deg + 180) % 360 - 180) <= geometry.beamwidth_deg / 2


def _run_trial(tables: dict[str, Any], detector: Detector, pulses: int, seed: int, trial: int) -> _Counts:
    from cluttercast.synthesis import ClutterSource

    own_seed = int(np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(1, np.uint64)[0]) >> 1
    with ClutterSource(load_scenario(tables, {"seed": own_seed}), quiet=True) as source:
        iq = source.read(pulses)
        truth = source.truth(0, pulses)
    decisions = np.ma.atleast_2d(detector(iq))
    cells = iq.shape[-1]
    if decisions.dtype != bool:
        raise InputError(f"the detector must return booleans, not {decisions.dtype}")
    if decisions.shape[1:] != (cells,) or not len(decisions) or pulses % len(decisions):
        raise InputError(
            f"the detector returned shape {decisions.shape}; it must be ({cells},), "
            f"or (rows, {cells}) with rows that divide {pulses} pulses"
        )
    span = pulses // len(decisions)
    present, in_skirt = np.zeros((2, *decisions.shape), bool)
    for entry in truth:
        own = np.arange(entry["first_pulse"], entry["first_pulse"] + entry["pulses"])
        if (cell := entry.get("echo_cell", entry["cell"])) >= 0:  # or else it began in an earlier row
            in_skirt[own // span, cell] = True
            present[own[_is_in_beam(entry, source.model.beam.geometry)] // span, cell] = True
    untested = np.ma.getmaskarray(decisions) | (in_skirt & ~present)
    alarms = decisions.filled(False) & ~untested
    detections = int(np.count_nonzero(alarms[present]))
    with_target = int(np.count_nonzero(~untested[present]))
    return _Counts(
        false_alarms=int(np.count_nonzero(alarms)) - detections,
        without_target=int(np.count_nonzero(~untested)) - with_target,
        detections=detections,
        with_target=with_target,
        rows=len(decisions),
    )
