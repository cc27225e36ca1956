"""Threads that share out groups of cells."""

import os
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue

Job = Callable[[range], None]
#: A worker's jobs, each with the queue for its outcome. None dismisses the worker.
_Orders = SimpleQueue[tuple[Job, SimpleQueue[BaseException | None]] | None]


def _work(orders: _Orders, part: range) -> None:
    while (order := orders.get()) is not None:
        job, outcomes = order
        try:
            job(part)
            outcome = None
        except BaseException as error:
            outcome = error
        del job, order  # they refer to the crew's owner, which could otherwise never be collected
        outcomes.put(outcome)
        del outcomes, outcome


def _dismiss(workers: list[_Orders]) -> None:
    while workers:
        workers.pop().put(None)


class Crew:
    """Runs a job on each part of `groups` at once. The caller works too, and parts keep their threads.

    A frame takes only a few hundred microseconds, of which an executor's futures would cost a good share.
    """

    def __init__(self, groups: int, threads: int) -> None:
        threads = min(threads, groups)
        self._whole = range(groups)
        self._own, *self._others = (
            range(groups * n // threads, groups * (n + 1) // threads) for n in range(threads)
        )
        self._workers: list[_Orders] = []
        #: The process that has the workers. A forked child inherits no threads, and hires its own.
        self._process: int | None = None
        self._unfinished = False
        self._open = weakref.finalize(self, _dismiss, self._workers)

    def run(self, job: Job) -> None:
        """If the caller's own part raises, or is interrupted, the others go on: see `wait`."""
        if not (self._others and self._open.alive):
            job(self._whole)
            return
        if self._process != os.getpid():
            self._hire()
        # Each job has its own queue, so the outcomes of an abandoned one are never taken for the next one's.
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        self._unfinished = True
        for orders in self._workers:
            orders.put((job, outcomes))
        job(self._own)
        errors = [outcomes.get() for _ in self._workers]
        self._unfinished = False
        for error in errors:
            if error is not None:
                raise error

    def wait(self) -> None:
        """Return once no worker is at a job that `run` abandoned."""
        if self._unfinished:
            self.run(lambda part: None)

    def close(self) -> None:
        self.wait()
        self._open()

    def _hire(self) -> None:
        _dismiss(self._workers)
        for part in self._others:
            self._workers.append(orders := _Orders())
            threading.Thread(target=_work, args=(orders, part), name="cluttercast", daemon=True).start()
        self._process = os.getpid()
