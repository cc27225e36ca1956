"""`cluttercast render`: the samples that `serve` would send, to a file."""

import argparse
import json
import logging
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from cluttercast.cli.options import (
    add_source_arguments,
    count_from_zero,
    positive_float,
    positive_int,
    scenario_from,
    source_from,
)
from cluttercast.cli.reading import add_reading_arguments, recording_from
from cluttercast.cli.replay import Replay, document_and_changes, first_pulse_within
from cluttercast.cli.stopping import stop_request
from cluttercast.errors import InputError, RunError
from cluttercast.recording import (
    check_output,
    check_recording,
    create_recording,
    is_recording,
    write_output,
)
from cluttercast.recording.change_log import is_change_log
from cluttercast.wire.codec import FULL_SCALE_COUNTS

if TYPE_CHECKING:
    from cluttercast.scenario import Scenario
    from cluttercast.synthesis import ClutterSource

_BLOCK_SAMPLES = 1 << 19
_SKIP_SAMPLES = 1 << 25

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.epilog = "SCENARIO may also be a recording or a change log, to make its samples again."
    add = parser.add_argument
    add("--pulses", type=positive_int, metavar="N", help="how many (default for a recording: its span)")
    add(
        "--first-pulse", type=count_from_zero, metavar="N", help="start here (default: 0, or the recording's)"
    )
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".npy, .sigmf-meta or .mat")
    add("--component", choices=("iq", "texture", "speckle"), help="what to write (default: iq)")
    add("--dtype", choices=("cf32_le", "ci16_le"), default="cf32_le", help="ci16_le is for SigMF only")
    add("--full-scale", type=positive_float, metavar="X", help="the I or Q that ci16_le stores as 32767")
    add("--save-manifest", type=Path, metavar="FILE", help="also write the manifest, as JSON")
    add("--force", action="store_true", help="overwrite existing files")
    add_reading_arguments(parser)


def _take_from_recording(args: argparse.Namespace) -> None:
    """Swap a recording for its manifest, and let it supply the flags that were left out."""
    with recording_from(args, args.scenario, pulse_axis=0, allow_real=True) as recording:
        if recording.manifest is None:
            raise InputError(f"{args.scenario} holds no manifest to replay")
        if recording.manifest.get("injected"):
            log.warning("%s holds injected samples; the replay has only what was added", args.scenario)
        args.scenario = recording.manifest
        args.component = args.component or recording.component
        args.pulses = args.pulses or recording.pulses + sum(gap.pulses for gap in recording.gaps)
        if args.first_pulse is None:
            args.first_pulse = recording.first_pulse


def _check_flags(args: argparse.Namespace) -> None:
    if args.pulses is None:
        raise InputError("say how many pulses to write with --pulses N")
    if (args.dtype == "ci16_le") != (args.full_scale is not None):
        raise InputError("--dtype ci16_le and --full-scale go together")
    if args.full_scale and not 1e-30 <= args.full_scale <= 1e30:
        raise InputError("--full-scale must be from 1e-30 to 1e30")
    check_recording(args.output, args.force)
    if args.save_manifest:
        if args.save_manifest.resolve() == args.output.resolve():
            raise InputError("--save-manifest and -o name the same file")
        check_output(args.save_manifest, args.force)


def _progress(name: str, pulses: int) -> tqdm:
    return tqdm(total=pulses, desc=name, unit=" pulses", unit_scale=True, delay=0.5, mininterval=0.5)


def _skip(source: "ClutterSource", pulses: int, stop: threading.Event) -> None:
    length = max(1, _SKIP_SAMPLES // (source.channels * len(source.cells)))
    with _progress("skipping", pulses) as bar:
        while source.position < pulses and not stop.is_set():
            count = min(length, pulses - source.position)
            source.skip(count)
            bar.update(count)


def _blocks(
    source: "ClutterSource", read: Callable[[int], np.ndarray], pulses: int
) -> Generator[np.ndarray, None, None]:
    """Whole frames, unless one alone is large. Each block is made while the last is being written."""
    length = max(1, _BLOCK_SAMPLES // (source.channels * len(source.cells)))
    frame = source.scenario.radar.pulses_per_frame
    length = length // frame * frame if frame <= length else min(frame, 16 * length)
    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(read, min(length, pulses))
        while pulses:
            block = coming.result()
            pulses -= len(block)
            if pulses:
                coming = maker.submit(read, min(length, pulses))
            yield block


def run(args: argparse.Namespace) -> int:
    path = Path(args.scenario or "")
    if args.scenario and not is_change_log(path) and is_recording(args.scenario):
        _take_from_recording(args)
    with document_and_changes(args, path) as (document, lines):
        args.first_pulse = first_pulse_within(document[0], args.first_pulse, args.pulses or 0)
        return _render(args, scenario_from(args, document), lines)


def _render(args: argparse.Namespace, scenario: "Scenario", lines: Iterator[str] | None) -> int:
    _check_flags(args)
    component, first_pulse = args.component or "iq", args.first_pulse
    cells = args.cells or range(scenario.frame_cells if component == "iq" else scenario.radar.range_cells)
    writer = create_recording(
        args.output,
        prf_hz=scenario.radar.prf_hz,
        force=args.force,
        component=component,
        first_cell=cells.start,
        sample_type=args.dtype,
        scale=float(np.float32(args.full_scale / FULL_SCALE_COUNTS)) if args.full_scale else 1.0,
        pulses_per_frame=scenario.radar.pulses_per_frame,
    )
    writer.expect((args.pulses, scenario.channels, len(cells)))
    with source_from(args, scenario, component) as source, stop_request() as stop, writer:

        def keep_manifest() -> None:
            writer.set_manifest(manifest := source.manifest())
            if args.save_manifest:
                write_output(args.save_manifest, json.dumps(manifest, indent=2) + "\n", args.force)

        if lines is None:
            keep_manifest()
        _skip(source, first_pulse, stop)
        read = source.read if lines is None else Replay(source, lines).read
        with (
            _progress(args.output.name, args.pulses) as bar,
            closing(_blocks(source, read, args.pulses)) as blocks,
        ):
            for block in blocks:
                if stop.is_set():
                    raise RunError(
                        f"stopped; {args.output} holds {writer.pulses:,} of {args.pulses:,} pulses"
                    )
                writer.write(block, first_pulse + writer.pulses)
                bar.update(len(block))
        if lines is not None:
            keep_manifest()
        if source.clamped:
            log.warning("%s texture values were clamped", f"{source.clamped:,}")
    if writer.clipped:
        log.warning("%s samples were clipped; raise --full-scale", f"{writer.clipped:,}")
    log.info("wrote %s pulses of %s cells to %s", f"{writer.pulses:,}", f"{len(cells):,}", args.output)
    return 0
