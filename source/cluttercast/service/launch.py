"""Starts a server in the order that answers bad input soonest, and turns signals into a clean stop."""

import gc
import logging
import signal
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from cluttercast.scenario import Scenario
from cluttercast.service.checkpoint.lock import CheckpointLock
from cluttercast.service.logging_changes import check_change_log
from cluttercast.service.outputs.difi_sizes import whole_rate_hz
from cluttercast.service.served_stream import ServedStream, SourceMaker
from cluttercast.service.server import Server
from cluttercast.service.settings import ServeSettings
from cluttercast.service.status_line import StatusLine
from cluttercast.wire.address import is_difi

log = logging.getLogger(__name__)

#: How long a thread may keep the interpreter from the sender. Python's own 5 ms shows as lateness.
_SWITCH_S = 0.00003
#: Linux lets every timed wait of the sender, that one included, run 50 µs over unless told otherwise.
_TIMER_SLACK = Path("/proc/self/timerslack_ns")
#: Garbage is collected in portions this small, which hold no frame up.
_YOUNG_OBJECTS = 700


class _Signals:
    """During the fit a signal ends the process at once. After it, a signal only asks the server to stop."""

    def __init__(self) -> None:
        self.deferred = self.received = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def _handle(self, *_: Any) -> None:
        self.received = True
        if not self.deferred:
            raise SystemExit(0)


def serve(scenario: Scenario, cells: range | None, make_source: SourceMaker, settings: ServeSettings) -> None:
    """Publish until the stream ends or a signal comes. Call it from the main thread."""
    signals = _Signals()
    with ExitStack() as held:
        lock = None
        if settings.checkpoint:
            lock = held.enter_context(closing(CheckpointLock(settings.checkpoint)))
        stream = ServedStream(scenario, cells, settings, lock)
        if settings.change_log:
            check_change_log(settings.change_log, stream)
        if settings.inject_from is not None:
            from cluttercast.service.inputs.table import feed_opener

            feed_opener(settings)  # Only for its checks, which need not wait for the fit.
            if is_difi(settings.inject_from):
                whole_rate_hz(scenario, "--inject-from")
        control = None
        if settings.http:
            from cluttercast.service.web.control import Control

            control = held.enter_context(Control(*settings.http))
        # Bound before the fit, so that subscribers that are already waiting are there for frame 0.
        outputs = [destination.open(stream, settings) for destination in settings.destinations]
        source = stream.open(make_source)
        server = Server(
            stream=stream,
            source=source,
            outputs=outputs,
            settings=settings,
            lock=lock,
            signalled=lambda: signals.received,
        )
        signals.deferred = True
        radar = stream.scenario.radar
        shape = f"{radar.pulses_per_frame} pulses × {len(source.cells)} cells a frame at {radar.prf_hz:g} Hz"
        flow = f"({settings.pace}, {settings.backpressure}) on {', '.join(output.name for output in outputs)}"
        log.info("stream %s, seed %s: %s %s", stream.name, source.history.plan.seed, shape, flow)
        if control:
            control.start(server)
            held.callback(control.shutdown)
        sys.setswitchinterval(_SWITCH_S)
        with suppress(OSError), _TIMER_SLACK.open("r+") as slack:
            slack.write("1000")
        # The compiler leaves so many objects that one full collection would take several frame times.
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        with StatusLine(server.status):
            server.run()
