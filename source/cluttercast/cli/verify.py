"""`cluttercast verify`: measure a scenario, a recording or a live stream against theory."""

import argparse
import json
from contextlib import ExitStack
from typing import Any

from cluttercast.cli.options import (
    add_source_arguments,
    overrides_from,
    positive_float,
    positive_int,
    scenario_from,
)
from cluttercast.cli.reading import add_reading_arguments, reading_options
from cluttercast.errors import InputError
from cluttercast.recording import check_output, is_recording, write_output


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument
    add(
        "--from",
        dest="origins",
        action="append",
        default=[],
        metavar="FILE_OR_URL",
        help="a recording or a stream (repeat for shards); its manifest is the default scenario",
    )
    add(
        "--pulses",
        type=positive_int,
        metavar="N",
        help="how many to measure (default: chosen; all of a file)",
    )
    add("--timeout-s", type=positive_float, default=30.0, metavar="S", help="longest wait for a frame (30)")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("-o", "--output", metavar="REPORT.html", help="write a report with plots")
    add("--force", action="store_true", help="overwrite the report")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output is not None:
        if not args.output.lower().endswith((".html", ".htm")):
            raise InputError(f"the report is a web page, so -o must end in .html, not {args.output!r}")
        check_output(args.output, args.force)
    if not args.origins and args.scenario and is_recording(args.scenario):
        raise InputError(f"{args.scenario} is a recording, not a scenario; write --from before it")
    scenario, overrides = None, overrides_from(args)
    if args.scenario is not None or not args.origins:
        cells = args.cells
        scenario, overrides = scenario_from(args), {}
        args.cells = cells if args.origins else args.cells

    from cluttercast.verify.origins.recorded import opened
    from cluttercast.verify.origins.under_test import VerifyRequest
    from cluttercast.verify.page import report
    from cluttercast.verify.verifying import is_url, verify

    with ExitStack() as stack:
        samples: Any = args.origins or None
        if not all(map(is_url, args.origins)):
            if len(args.origins) > 1:
                raise InputError("--from takes one file, or the URLs of several shards")
            request = VerifyRequest(scenario, overrides, args.pulses)
            samples = stack.enter_context(
                opened(request, args.origins[0], progress=True, **reading_options(args))
            )
        result = verify(
            scenario,
            samples,
            overrides=overrides,
            pulses=args.pulses,
            cells=args.cells,
            threads=args.threads,
            timeout_s=args.timeout_s,
            progress=True,
        )
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
    if args.output is not None:
        write_output(args.output, report(result).html(), args.force)
    return 0 if result.passed else 1
