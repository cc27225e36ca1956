"""`cluttercast tap`: watch a stream, and record it."""

import argparse
import json
import logging
import math
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from cluttercast.cli import tap_difi
from cluttercast.cli.options import positive_float, positive_int
from cluttercast.cli.stopping import stop_request
from cluttercast.cli.tap_meter import TapMeter, summary_text
from cluttercast.cli.tap_recorder import TapRecorder
from cluttercast.errors import InputError, RunError
from cluttercast.wire import Subscription, subscribe
from cluttercast.wire.address import DEFAULT_ENDPOINT, is_difi

_POLL_S = 0.1
_MANIFEST_WAIT_S = 6.0  # a source repeats its manifest every 5 s

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "urls",
        nargs="*",
        metavar="URL",
        help=f"a stream, shards to join, or difi://HOST:PORT to listen on (default: {DEFAULT_ENDPOINT})",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="record to .sigmf-meta, .npy or .mat")
    add("--frames", type=positive_int, metavar="N", help="stop after N frames; of DIFI, N packets' worth")
    add("--samples", type=positive_int, metavar="N", help="DIFI: stop after N samples of each channel")
    add("--timeout-s", type=positive_float, metavar="S", help="fail if no frame comes for this long")
    add("--save-manifest", type=Path, metavar="FILE", help="keep the stream's latest manifest here, as JSON")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--force", action="store_true", help="overwrite existing files")


def _follow(
    frames: Subscription,
    args: argparse.Namespace,
    meter: TapMeter,
    recorder: TapRecorder,
    stop: threading.Event,
) -> None:
    left, heard_s = args.frames or math.inf, time.monotonic()
    try:
        while left and not stop.is_set():
            if frame := frames.receive(_POLL_S):
                meter.add(frame)
                recorder.add(frame, frames)
                left, heard_s = left - 1, time.monotonic()
            elif time.monotonic() - heard_s > (args.timeout_s or math.inf):
                raise RunError(f"no frame came for {args.timeout_s:g} s")
            meter.show()
    except EOFError:
        if args.frames:
            log.warning("the stream ended after %d of %d frames", args.frames - left, args.frames)


def _await_manifest(frames: Subscription, recorder: TapRecorder, stop: threading.Event) -> None:
    """A short recording of a running stream may be over before its manifest comes."""
    deadline = time.monotonic() + _MANIFEST_WAIT_S
    recorder.note_last(frames.manifest)
    with suppress(EOFError):
        while recorder.lacks_manifest and time.monotonic() < deadline and not stop.is_set():
            frames.receive(_POLL_S)
            recorder.note(frames.manifest)


def run(args: argparse.Namespace) -> int:
    if any(map(is_difi, args.urls)):
        return tap_difi.run(args)
    if args.samples:
        raise InputError("--samples is for a difi:// stream; give --frames")
    urls, recorder = args.urls or [DEFAULT_ENDPOINT], TapRecorder(args)
    # The subscription closes first, so that a blocking source does not wait while a .mat is finished.
    with stop_request() as stop, subscribe(urls) as frames, closing(recorder), closing(frames):
        meter = TapMeter(frames, " ".join(urls))
        try:
            _follow(frames, args, meter=meter, recorder=recorder, stop=stop)
        finally:
            summary = meter.summary()
            print(json.dumps(summary) if args.json else summary_text(summary))
        _await_manifest(frames, recorder, stop)
    if frames.end == "failed":
        raise RunError("the source failed and ended its stream; see its log")
    if recorder.lacks_manifest:
        if args.save_manifest:
            raise RunError(f"no manifest replays these frames, so {args.save_manifest} was not written")
        log.warning("no manifest came for these frames, so %s cannot be replayed", args.output)
    return 0
