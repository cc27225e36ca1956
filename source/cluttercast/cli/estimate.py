"""`cluttercast estimate`: fit a scenario to measured IQ."""

import argparse
import logging
from pathlib import Path

from cluttercast.cli.options import cell_range, positive_float
from cluttercast.cli.reading import add_reading_arguments, recording_from
from cluttercast.errors import InputError
from cluttercast.model.laws import TRANSFORMS
from cluttercast.recording import Recording, check_output, write_output

log = logging.getLogger(__name__)

#: From so many cells on, a correlation of neighbours' phases above this is no chance.
_FEWEST_RAW, _ALIKE = 64, 0.2


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recording",
        metavar="RECORDING",
        help="a file of I/Q samples: SigMF, .npy, .mat, HDF5, WAV, raw, text, ...",
    )
    add("--prf-hz", type=positive_float, metavar="F", help="needed unless the recording states it")
    add("-o", "--output", metavar="SCENARIO.toml", help="write the scenario here (default: print it)")
    add(
        "--report",
        nargs="?",
        const="",
        metavar="FILE.html",
        help="draw measured against simulated (default: the output's name with .html)",
    )
    add("--law", type=str.lower, choices=list(TRANSFORMS), help="take this texture law, not the closest")
    add("--channel", type=int, metavar="N", help="the channel to fit, from 0 (default: 0)")
    add("--cells", type=cell_range, metavar="A:B", help="fit only cells A to B-1")
    add("--skip-invalid", action="store_true", help="go on when over 0.1%% of the samples are NaN")
    add("--keep-all", action="store_true", help="fit targets, interference and odd cells too, as clutter")
    add("--force", action="store_true", help="overwrite the scenario and the report")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    report_path = _destinations(args)
    with recording_from(args, args.recording) as recording:
        prf_hz = _prf(args, recording)
        from cluttercast.estimate import RecordedChannel, estimate, printing

        samples = RecordedChannel.of_recording(recording, args.channel or 0, args.cells)
        if recording.channels > 1 and args.channel is None:
            log.warning("Fitting channel 0 of %d; --channel picks another.", recording.channels)
        if recording.gaps:
            log.warning("The recording has %d gap(s); the pieces are read end to end.", len(recording.gaps))
        found = estimate(
            samples, prf_hz, law=args.law, skip_invalid=args.skip_invalid, keep_all=args.keep_all
        )
        if samples.cells >= _FEWEST_RAW and samples.likeness_of_cells() > _ALIKE:
            log.warning(
                "Neighbouring cells share their phase, as raw or oversampled samples do. They were fitted as "
                "range cells; if they are raw, pass them through the matched filter first."
            )
    if args.output is None:
        print(printing.scenario_text(found), end="")
    else:
        write_output(args.output, printing.scenario_text(found), args.force)
        print(printing.summary(found))
        log.info("Wrote %s", args.output)
    if report_path is not None:
        from cluttercast.estimate.page import report

        write_output(report_path, report(found).html(), args.force)
        log.info("Wrote %s", report_path)
    return 0


def _destinations(args: argparse.Namespace) -> str | None:
    """Check both outputs before any work. Returns the report's path."""
    report = args.report
    if report == "":
        report = str(Path(args.output or Path(args.recording).name).with_suffix(".html"))
    taken = {Path(args.recording).resolve(): "the recording"}
    for flag, path in [("--output", args.output), ("--report", report)]:
        if path is not None:
            if (target := Path(path).resolve()) in taken:
                raise InputError(f"{flag} {path} is also {taken[target]}; name another file")
            taken[target] = "the scenario"
            check_output(path, args.force)
    return report


def _prf(args: argparse.Namespace, recording: Recording) -> float:
    stated = recording.prf_hz
    if args.prf_hz is None:
        if stated is None:
            raise InputError(f"{recording.path} does not state its PRF; pass --prf-hz")
        return stated
    if stated is not None and abs(stated / args.prf_hz - 1) > 1e-6:
        log.warning("Using --prf-hz %g, though the recording states %g Hz.", args.prf_hz, stated)
    return args.prf_hz
