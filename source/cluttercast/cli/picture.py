"""`cluttercast picture`"""

import argparse
import logging

from cluttercast.cli.options import (
    add_source_arguments,
    count_from_zero,
    positive_float,
    scenario_from,
    source_from,
)
from cluttercast.errors import InputError
from cluttercast.recording import check_output, write_output

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE.png", help="write the picture here")
    add("--force", action="store_true", help="overwrite the file")
    add("--first-pulse", type=count_from_zero, default=0, metavar="N", help="start at this pulse")
    add("--seconds", type=positive_float, metavar="T", help="to show, if the antenna stares (default: 60)")
    add("--channel", type=int, default=0, metavar="N", help="the channel (default 0)")
    add("--level", action="store_true", help="take out the fall of power with range")


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    if not args.output.lower().endswith(".png"):
        raise InputError(f"the picture is a PNG, so its name must end in .png, not {args.output!r:.60}")
    check_output(args.output, args.force)
    from cluttercast.picture import draw_picture, expose

    with source_from(args, scenario) as source:
        source.skip(args.first_pulse)
        exposure = expose(source, seconds=args.seconds, channel=args.channel)
    write_output(args.output, draw_picture(exposure, level=args.level), args.force)
    log.info("Wrote %s", args.output)
    return 0
