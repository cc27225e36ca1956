"""`cluttercast threshold`"""

import argparse
import json
import logging

from cluttercast.cli.options import add_scenario_arguments, positive_float, scenario_from
from cluttercast.errors import InputError

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--pfa", type=positive_float, required=True, metavar="P", help="the false-alarm rate")
    parser.add_argument(
        "--cell",
        type=int,
        metavar="N",
        help="allow for this cell's profile and edges; with a waveform, a raw sample",
    )
    parser.add_argument("--channel", type=int, default=0, metavar="N", help="the channel (default 0)")
    parser.add_argument("--azimuth-deg", type=float, metavar="A", help="allow for the wind at this bearing")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    from cluttercast.model.beam import Beam
    from cluttercast.model.intensity import MIN_PFA
    from cluttercast.model.thresholds import threshold_report

    if not MIN_PFA <= args.pfa < 1:
        raise InputError(f"--pfa must be at least {MIN_PFA:g} and below 1, not {args.pfa:g}")
    report = threshold_report(scenario, args.pfa, args.cell, args.channel, args.azimuth_deg)
    if args.cell is None and scenario.waveform:
        log.warning("this is for raw sample %d, the strongest; --cell picks another", report["cell"])
    elif args.cell is None and (scenario.clutter.profile or scenario.clutter.edge):
        log.warning("the power varies along range; this is for clutter.power_db, and --cell picks a cell")
    if args.azimuth_deg is None and Beam.of(scenario).swing_db:
        log.warning("the power varies with the bearing; this is across the wind, and --azimuth-deg picks one")
    if scenario.change:
        log.warning("this is for the scenario as it starts, before its changes")
    for miss in report["misses"]:
        log.warning("the threshold is for the requested law, which the generator misses: %s", miss)
    over = report["db_over_mean_intensity"]
    text = f"threshold {report['threshold']:.7g} on |x|^2 ({report['threshold_db']:.3f} dB"
    text += ")" if over is None else f"; {over:.3f} dB over the mean intensity)"
    print(json.dumps(report, indent=2) if args.json else text)
    return 0
