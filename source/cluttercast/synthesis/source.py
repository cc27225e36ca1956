"""`ClutterSource`: the whole scene, block after block."""

import logging
import operator
from collections.abc import Mapping
from functools import partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from cluttercast._version import __version__
from cluttercast.errors import InputError
from cluttercast.model import fit_model
from cluttercast.model.history import History
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.fields import MAX_PULSE
from cluttercast.scenario.loading import MANIFEST_FORMAT, MANIFEST_VERSION, Source, live_keys
from cluttercast.scenario.schema import Change
from cluttercast.scenario.seeds import seeded
from cluttercast.synthesis.chain import Chain
from cluttercast.synthesis.raw_chain import RawChain
from cluttercast.synthesis.stages.finishing import Draft

log = logging.getLogger(__name__)

COMPONENTS = ("iq", "texture", "speckle")
MAX_THREADS = 256
#: The layout of a snapshot together with the random streams that continue it.
_SNAPSHOT_VERSION = 1


def _count(value: Any, name: str, least: int, most: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r:.40}") from None
    if not least <= count <= most:
        raise InputError(f"{name} must be from {least} to {most:,}, not {count}")
    return count


def _shard(cells: range | tuple[int, int] | None, total: int, what: str) -> range:
    span = range(total) if cells is None else range(*cells) if isinstance(cells, tuple | list) else cells
    if not (isinstance(span, range) and span.step == 1 and 0 <= span.start < span.stop <= total):
        given = f"{span.start}:{span.stop}" if isinstance(span, range) and span.step == 1 else repr(cells)
        raise InputError(f"cells must be a span within 0:{total} ({what}), not {given:.40}")
    return span


class ClutterSource:
    """Fits a scenario once, then gives its samples for ever.

    The scenario and its seed fix every sample, whatever the read sizes, threads or span of cells.
    `component` is "iq", "texture" (V, as float32 in the law's own units) or "speckle" (of unit power).
    With a waveform, "iq" is raw fast-time samples and `cells` a window of them; the others stay the scene's.
    `quiet` leaves it to the caller to state `model.misses`. Only one thread may call a source at a time.
    """

    def __init__(
        self,
        scenario: Source = "default",
        threads: int = 1,
        *,
        cells: range | tuple[int, int] | None = None,
        component: str = "iq",
        quiet: bool = False,
    ) -> None:
        scenario = load_scenario(scenario)
        threads = _count(threads, "threads", 1, MAX_THREADS)
        if component not in COMPONENTS:
            raise InputError(f"component must be one of {', '.join(COMPONENTS)}, not {component!r:.40}")
        is_raw = scenario.waveform is not None and component == "iq"
        #: The cells of the scene that this source makes, or its window of each pulse's raw samples.
        self.cells = (
            _shard(cells, scenario.frame_cells, "the samples from one pulse to the next")
            if is_raw
            else _shard(cells, scenario.radar.range_cells, "radar.range_cells")
        )
        self.channels = scenario.channels
        self.history = History(seeded(scenario))
        self.model = fit_model(self.history.plan)
        seed = cast(int, self.history.plan.seed)
        if scenario.seed is None:
            log.info("drew seed %d", seed)
        if not quiet:
            self.model.log_misses(log)
        self._component, self._threads = component, threads
        self._chain = (
            RawChain(self.model, seed, self.cells, threads=threads)
            if is_raw
            else Chain(self.model, seed, self.cells, threads=threads, factors=component)
        )

    @property
    def scenario(self) -> Scenario:
        """With its seed, and with the changes made so far, as `manifest` lists them."""
        return self.history.scenario()

    @property
    def position(self) -> int:
        """The number of the next pulse."""
        return self._chain.reader.position

    @property
    def clamped(self) -> int:
        """How many of the recursion's values so far fell below zero, or above 1e30, and were clamped."""
        return self._chain.clamped

    def read(self, pulses: int) -> np.ndarray:
        """The next pulses, as (pulses, cells) or, with several channels, (pulses, channels, cells)."""
        return self._chain.reader.read(self._next(pulses), self.history.timeline)

    def draft(self, pulses: int) -> Draft:
        """The dear part of `read`, which no live change can alter."""
        return self._chain.reader.settle().draft(self._next(pulses))

    def finish(self, draft: Draft, pulses: range) -> np.ndarray:
        """The rest of `read`, for some of a draft's pulses. Another thread may be making the next draft."""
        return self._chain.finish(cast(Any, draft), pulses, self.history.timeline)

    def skip(self, pulses: int) -> None:
        """Move on as `read` would. Only the texture's recursion has to be run."""
        self._chain.reader.settle().skip(self._next(pulses))

    def inject(self, iq: ArrayLike) -> np.ndarray:
        """`iq` plus the next len(iq) pulses of the scene. With one cell, `iq` may be a plain series."""
        iq = np.asarray(iq)
        shape = (self.channels, len(self.cells)) if self.channels > 1 else (len(self.cells),)
        if iq.dtype.kind != "c":
            raise InputError(f"the samples must be complex, not {iq.dtype}")
        if iq.shape[1:] != shape and not (iq.ndim == 1 and shape == (1,)):
            raise InputError(
                f"the samples have shape {iq.shape}, but the scenario makes {('pulses', *shape)}"
            )
        scene = self.read(len(iq)).reshape(iq.shape)
        return np.add(scene, iq, out=scene if iq.dtype == scene.dtype else None)

    def change(self, settings: Mapping[str, Any], *, first_pulse: int | None = None) -> int:
        """Set keys that need no refit, from the next pulse or a later one on, and return that pulse's number.

        They are clutter.power_db, speckle.doppler_hz, noise and target. A refused change alters nothing.
        """
        pulse = self.position if first_pulse is None else first_pulse
        pulse = _count(pulse, "first_pulse", self.position, MAX_PULSE)
        self.history.forget_before(self.position)
        self.history.add(Change(first_pulse=pulse, set=live_keys(settings, self.history.plan)))
        return pulse

    def truth(self, first_pulse: int, pulses: int, *, frame: int = MAX_PULSE) -> list[dict[str, Any]]:
        """The targets in these pulses and this source's cells: an entry for each cell that one visits.

        Entries are also split after every `frame` pulses. With a waveform they list the rows that hold the
        echo: it starts at their sample `echo_cell`, and belongs to the pulse `delay_pulses` before.
        """
        first = _count(first_pulse, "first_pulse", 0, MAX_PULSE)
        stop = min(first + _count(pulses, "pulses", 0, MAX_PULSE), MAX_PULSE)
        frames = range(first, stop, _count(frame, "frame", 1, MAX_PULSE))
        self.history.recall(first)
        return self._chain.truth(range(first, stop), frames, self.history.timeline)

    def azimuth_deg(self, pulse: int) -> float:
        """Where the antenna points at that pulse, clockwise from north."""
        return self.model.beam.geometry.azimuth_deg(_count(pulse, "pulse", 0, MAX_PULSE))

    def manifest(self) -> dict[str, Any]:
        """All that is needed to make the same samples again; `load_scenario` and `render` read it.

        Past 100,000 changes it lists only the latest, and `pulses` says from where on it is true.
        """
        tables, replays_from = self.history.tables(), self.history.replays_from
        is_plain = not any("phases" in change for change in tables.get("change", ()))
        return {
            "format": MANIFEST_FORMAT,
            "version": 1 if is_plain else MANIFEST_VERSION,
            "software": f"cluttercast {__version__}",
            "scenario": tables,
            "cells": [self.cells.start, self.cells.stop],
            "fit": self.model.summary(),
            **({"echo_pulses": pulses} if (pulses := self.history.plan.echo_pulses) else {}),
            **({"pulses": [replays_from, None]} if replays_from else {}),
        }

    def snapshot(self) -> dict[str, np.ndarray]:
        """The state at this position, as plain arrays. It does not depend on live changes."""
        return {"identity": self._identity(), **self._chain.reader.settle().snapshot()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Continue from a snapshot that a source of the same scenario and cells made."""
        try:
            if not np.array_equal(snapshot["identity"], self._identity()):
                raise ValueError("it has another version, seed, span of cells or number of channels")
            self.history.recall(int(snapshot["position"]))
            self._chain.reader.settle().restore(snapshot)
        except KeyError as error:
            raise InputError(f"the saved state does not fit this source: it lacks {error}") from None
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"the saved state does not fit this source: {error}") from None

    def close(self) -> None:
        """End the worker threads. The source stays usable, on the caller's thread."""
        self._chain.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or one sent to another process, is fitted afresh and goes on from the same pulse."""
        make = partial(ClutterSource, cells=self.cells, component=self._component)
        return make, (self.scenario, self._threads), self.snapshot()

    __setstate__ = restore

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _identity(self) -> np.ndarray:
        parts = [_SNAPSHOT_VERSION, self.history.plan.seed, self.cells.start, self.cells.stop, self.channels]
        return np.array(parts, np.uint64)

    def _next(self, pulses: int) -> range:
        first = self._chain.reader.position
        if type(pulses) is not int or not 0 <= pulses <= MAX_PULSE - first:  # spares `read(1)` a call
            pulses = _count(pulses, "pulses", 0, MAX_PULSE - first)
        return range(first, first + pulses)
