"""`cluttercast serve`: fit once, then publish frames until stopped."""

import argparse
import logging
import re
import time
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from cluttercast.cli.options import (
    add_source_arguments,
    count_from_zero,
    positive_int,
    scenario_from,
    source_from,
)
from cluttercast.cli.reading import add_reading_arguments, reading_options
from cluttercast.errors import InputError
from cluttercast.service.outputs.table import OUTPUTS, Destination
from cluttercast.service.settings import ServeSettings

log = logging.getLogger(__name__)

_DAY_S = 86400
_FARTHEST_START_DAYS = 366


def _between(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return value

    return number


def _mtu(text: str) -> int:
    if not 576 <= (size := positive_int(text)) <= 9000:
        raise argparse.ArgumentTypeError(f"must be from 576 to 9000, not {text}")
    return size


def _host_and_port(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([^:/\s]*)):)?([0-9]{1,5})", text.strip())
    if not found or int(found[3]) > 65535:
        raise argparse.ArgumentTypeError(f"must be HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _instant_ns(text: str) -> int:
    """Unix seconds, kept to the nanosecond, or an ISO 8601 time with its zone."""
    try:
        if re.fullmatch(r"[0-9]{1,20}(\.[0-9]*)?", text.strip()):
            seconds = Decimal(text)
        elif (moment := datetime.fromisoformat(text.strip())).tzinfo:
            seconds = Decimal(f"{moment.timestamp():.6f}")
        else:
            raise ValueError(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be Unix seconds, or a time with its zone such as 2030-01-31T12:00:00Z, not {text!r}"
        ) from None
    if abs(float(seconds) - time.time()) > _FARTHEST_START_DAYS * _DAY_S:
        now = f"now ({time.time():.0f} in Unix seconds)"
        raise argparse.ArgumentTypeError(f"must be within {_FARTHEST_START_DAYS} days of {now}, not {text}")
    return int(seconds * 10**9)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    outputs = parser.add_argument_group("outputs (each repeatable; default: --zmq tcp://127.0.0.1:5555)")
    for name, kind in OUTPUTS.items():
        outputs.add_argument(_flag(name), action="append", default=[], metavar=kind.metavar, help=kind.help)

    add = parser.add_argument_group("flow").add_argument
    add("--pace", choices=("realtime", "free"), default="realtime", help="at the PRF (default), or flat out")
    add("--backpressure", choices=("drop", "block"), help="default: drop in real time, block when free")
    add("--wait-for", type=count_from_zero, metavar="N", help="start when N subscribers are there")
    add("--frames", type=positive_int, metavar="N", help="stop after N frames")
    for kind in OUTPUTS.values():
        for name, keywords in kind.options.items():
            add(_flag(name), **keywords)
    add("--mtu", type=_mtu, default=1500, metavar="BYTES", help="UDP: the largest IP packet (default: 1500)")
    add(
        "--udp-speed",
        type=_between(1.1, 1e6),
        default=2.0,
        metavar="X",
        help="UDP: when free or catching up, send at most X times as fast as real time (default: 2)",
    )

    add = parser.add_argument_group("injection").add_argument
    add("--inject-from", metavar="URL", help="add the clutter to this stream or recording")
    add("--inject-key", metavar="KEY", help="of bare samples under several keys, take these; * is any text")
    add_reading_arguments(parser)

    add = parser.add_argument_group("time").add_argument
    add("--start-at", type=_instant_ns, metavar="TIME", help="Unix time of pulse 0")
    add("--lead-s", type=_between(0, 3600), default=0.0, metavar="S", help="send frames this much early")
    add(
        "--max-late-s",
        type=_between(0.001, 1e9),
        default=2.0,
        metavar="S",
        help="when later than this, skip ahead (drop) or move the schedule (block); default: 2",
    )

    add = parser.add_argument_group("samples").add_argument
    add("--dtype", choices=("cf32_le", "ci16_le"), default="cf32_le", help="default: cf32_le")
    add(
        "--headroom-db",
        type=_between(0, 90),
        metavar="DB",
        help="ci16_le and DIFI: full scale over RMS (default: 40, or 20 at 8 bits)",
    )
    add(
        "--full-scale",
        type=_between(1e-30, 1e30),
        metavar="X",
        help="ci16_le and DIFI: the I or Q that maps to 32767, or to 127 at 8 bits",
    )

    add = parser.add_argument_group("running unattended").add_argument
    add("--http", type=_host_and_port, metavar="HOST:PORT", help="health, status, metrics and live changes")
    add("--checkpoint", type=Path, metavar="FILE", help="save state here, and resume from it if it exists")
    add("--change-log", type=Path, metavar="FILE", help="write every change here, for render to replay")


def _destinations(args: argparse.Namespace) -> list[Destination]:
    from cluttercast.wire.address import DEFAULT_ENDPOINT

    destinations = []
    for name, kind in OUTPUTS.items():
        urls = getattr(args, name)
        if not kind.binds and len(set(urls)) < len(urls):
            raise InputError(f"{_flag(name)} names the same URL twice")
        options = {option: getattr(args, option) for option in kind.options}
        destinations += [Destination(kind, url, options) for url in urls]
    # Those that bind open first, so that a port in use ends the run before anyone else has heard of it.
    destinations.sort(key=lambda destination: not destination.kind.binds)
    return destinations or [Destination(OUTPUTS["zmq"], DEFAULT_ENDPOINT, options={})]


def _settings(args: argparse.Namespace) -> ServeSettings:
    backpressure = args.backpressure or ("drop" if args.pace == "realtime" else "block")
    levels = [level for level in (args.headroom_db, args.full_scale) if level is not None]
    if len(levels) > 1 or (levels and args.dtype != "ci16_le" and not args.difi):
        raise InputError(
            "give one of --headroom-db and --full-scale at most, and only with --dtype ci16_le or --difi"
        )
    destinations = _destinations(args)
    if args.wait_for and all(destination.kind.udp for destination in destinations):
        raise InputError(
            "--wait-for cannot see who listens to UDP; start the receiver first, or use --start-at"
        )
    if any(destination.url == args.inject_from for destination in destinations):
        raise InputError("--inject-from names one of this source's own outputs; choose another with --zmq")
    if args.inject_from is None and (reading_options(args) or args.inject_key is not None):
        raise InputError("--inject-key and the flags for reading a file go with --inject-from")
    if args.change_log and args.checkpoint and args.change_log.resolve() == args.checkpoint.resolve():
        raise InputError("--change-log and --checkpoint name the same file")
    waits = backpressure == "block" and any(destination.kind.binds for destination in destinations)
    return ServeSettings(
        destinations=tuple(destinations),
        pace=args.pace,
        backpressure=backpressure,
        wait_for=int(waits) if args.wait_for is None else args.wait_for,
        frames=args.frames,
        start_at_ns=args.start_at,
        lead_s=args.lead_s,
        max_late_s=args.max_late_s,
        dtype=args.dtype,
        given_headroom_db=args.headroom_db,
        full_scale=args.full_scale,
        mtu=args.mtu,
        udp_speed=args.udp_speed,
        http=args.http,
        checkpoint=args.checkpoint,
        change_log=args.change_log,
        inject_from=args.inject_from,
        inject_key=args.inject_key,
        reading=reading_options(args),
    )


def run(args: argparse.Namespace) -> int:
    from cluttercast.service.launch import serve

    settings, scenario = _settings(args), scenario_from(args)
    if settings.framed and args.cells and len(args.cells) < scenario.frame_cells and scenario.seed is None:
        log.warning("this shard has no seed, so it cannot be joined with others; add --set seed=N to each")
    serve(scenario, args.cells, lambda resumed: source_from(args, resumed), settings)
    return 0
