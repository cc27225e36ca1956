"""`cluttercast bench`"""

import argparse
import dataclasses
import json
import logging
import os
import platform

from cluttercast.cli.options import add_scenario_arguments, positive_float, positive_int, scenario_from

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    add = parser.add_argument
    add("--threads", type=positive_int, default=1, metavar="N", help="threads for the scenario's capacity")
    add("--seconds", type=positive_float, default=0.35, metavar="S", help="time for each case (default 0.35)")
    add("--capacity-only", action="store_true", help="measure only how many cells the scenario can hold")
    add("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    from cluttercast.bench import capacity, survey

    def say(line: str) -> None:
        if args.json:
            log.info("%s", line)
        else:
            print(line, flush=True)

    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    held = capacity(scenario, args.threads, args.seconds)
    say(machine)
    pace = f"can hold about {held.real_time_cells:,} cells in real time"
    if scenario.waveform:
        pace = f"runs at about {held.real_time_cells / scenario.frame_cells:.3g} times real time"
    say(
        f"{args.scenario or 'default'} {pace} at "
        f"{scenario.radar.prf_hz:g} Hz on {args.threads} thread{'s' * (args.threads > 1)}, before sending "
        f"({held.samples_per_s / 1e6:.0f} MS/s at {held.measured_at_cells:,} cells)"
    )
    rows, group = [], None
    cases = () if args.capacity_only else survey(args.seconds)
    for row in cases:
        if group is None:
            say("\nStandard case: one thread, 4,096 cells, 64 pulses per frame, Doppler width 0.03 PRF")
        if row.group != group:
            group = row.group
            say(f"\n{group:32}{'MS/s':>9}{'x NumPy':>10}")
        say(f"  {row.case:30}{row.samples_per_s / 1e6:9.1f}{row.times_numpy:10.2f}")
        rows.append(dataclasses.asdict(row))
    if args.json:
        print(json.dumps({"machine": machine, "capacity": dataclasses.asdict(held), "rows": rows}, indent=2))
    return 0
