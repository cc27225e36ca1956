"""Flags that several commands share."""

import argparse
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cluttercast.errors import InputError

if TYPE_CHECKING:
    from cluttercast.scenario import Scenario
    from cluttercast.synthesis import ClutterSource

#: A raw scenario or manifest, and the folder that its file names start from.
Document = tuple[Mapping[str, Any], Path]


def positive_float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        hint = "; write a decimal point, and no thousands separator" if "," in text else ""
        raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}{hint}")
    return value


def positive_int(text: str) -> int:
    """A count, which may be written as 1e6."""
    value = positive_float(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(text) if text.isdecimal() else int(value)


def count_from_zero(text: str) -> int:
    return 0 if text.strip() == "0" else positive_int(text)


def cell_range(text: str) -> range:
    found = re.fullmatch(r"(\d{1,9}):(\d{1,9})", text.strip())
    if not found or int(found[1]) >= int(found[2]):
        raise argparse.ArgumentTypeError(f"must be A:B with A below B, such as 0:512, not {text!r}")
    return range(int(found[1]), int(found[2]))


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help="a TOML file, a manifest or a preset (default: default)",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable"
    )


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--threads", type=positive_int, default=1, metavar="N", help="worker threads")
    parser.add_argument("--cells", type=cell_range, metavar="A:B", help="generate only cells A to B-1")


def overrides_from(args: argparse.Namespace) -> dict[str, object]:
    """The --set flags as `load_scenario` takes them."""
    from cluttercast.scenario.overrides import parse_setting

    return dict(parse_setting(text) for text in args.set)


def document_from(args: argparse.Namespace) -> Document:
    from cluttercast.scenario.loading import read_document

    return read_document("default" if args.scenario is None else args.scenario)


def scenario_from(args: argparse.Namespace, read: Document | None = None) -> "Scenario":
    """The scenario that the flags name. A shard's manifest also supplies --cells, unless that is given."""
    from cluttercast.scenario.loading import is_manifest, scenario_of

    document, folder = read or document_from(args)
    scenario = scenario_of(document, folder, overrides_from(args))
    if is_manifest(document) and "cells" in document and getattr(args, "cells", None) is None:
        match document["cells"]:
            case [int(first), int(stop)]:
                whole = [0, scenario_of(document, folder, {}).frame_cells]
                args.cells = None if [first, stop] == whole else range(first, stop)
            case _:
                raise InputError("the manifest's cells must be two whole numbers")
    return scenario


def source_from(args: argparse.Namespace, scenario: "Scenario", component: str = "iq") -> "ClutterSource":
    # The compiler is loaded only now, so that bad input has been answered at once.
    from cluttercast.synthesis import ClutterSource

    return ClutterSource(scenario, threads=args.threads, cells=args.cells, component=component)
