"""Rates of several jobs, measured in turns so that a change in the machine's load strikes all alike."""

import statistics
import time
from collections.abc import Callable, Sequence

#: Makes some samples and returns how many.
Job = Callable[[], int]

_ROUNDS = 7


def rates(jobs: Sequence[Job], seconds: float) -> list[float]:
    """Each job's samples a second: the median of 7 turns that take about `seconds` in all for each job."""
    for job in jobs:
        job()
    turns = [[_turn(job, seconds / _ROUNDS) for job in jobs] for _ in range(_ROUNDS)]
    return [statistics.median(column) for column in zip(*turns, strict=True)]


def _turn(job: Job, seconds: float) -> float:
    start, samples = time.perf_counter(), job()
    while (elapsed := time.perf_counter() - start) < seconds:
        samples += job()
    return samples / elapsed
