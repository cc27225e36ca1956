"""`cluttercast sea`: write a scenario for a radar and a sea state."""

import argparse
import dataclasses
import logging
import math

from cluttercast.cli.options import positive_float
from cluttercast.recording import check_output, write_output

log = logging.getLogger(__name__)

_POLARISATIONS = {"h": "H", "hh": "H", "horizontal": "H", "v": "V", "vv": "V", "vertical": "V"}


def _polarisation(text: str) -> str:
    if text.lower() not in _POLARISATIONS:
        raise argparse.ArgumentTypeError(f"must be H or V (or HH or VV), not {text!r}")
    return _POLARISATIONS[text.lower()]


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    advice = "; write a decimal point" if "," in text else ""
    raise argparse.ArgumentTypeError(f"must be a number, not {text!r}{advice}")


def _span(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"must be NEAR:FAR in metres, such as 1000:5000, not {text!r}")
    near, far = text.split(":")
    return positive_float(near), positive_float(far)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radar and the sea").add_argument
    add("--frequency-ghz", type=positive_float, required=True, metavar="F", help="carrier frequency")
    add("--polarisation", "--polarization", type=_polarisation, required=True, metavar="H|V", help="HH or VV")
    add("--height-m", type=positive_float, required=True, metavar="H", help="of the antenna above the sea")
    add("--range-m", type=_span, required=True, metavar="NEAR:FAR", help="span of slant range")
    add("--resolution-m", type=positive_float, required=True, metavar="D", help="depth and spacing of cells")
    add("--beamwidth-deg", type=positive_float, required=True, metavar="B", help="in azimuth")
    add("--sea-state", type=_number, required=True, metavar="S", help="1 to 6; 0 to 9 with a warning")
    add("--look-deg", type=_number, metavar="A", help="0 along the swell (default), 90 across it")
    add = parser.add_argument_group("a travelling swell, with any of these").add_argument
    add("--rpm", type=_number, metavar="N", help="turns of the antenna a minute (default 0: it stares)")
    add("--swell-from-deg", type=_number, metavar="A", help="and the wind; from north (default 270)")
    add("--swell-period-s", type=positive_float, metavar="T", help="default: from the sea state")
    add("--speed-m-s", type=_number, metavar="V", help="of the ship (default 0)")
    add("--course-deg", type=_number, metavar="A", help="of the ship (default 0)")
    add = parser.add_argument_group("what no formula gives").add_argument
    add("--prf-hz", type=positive_float, metavar="F", help="default 1000")
    add("--doppler-hz", type=_number, metavar="F", help="centre of the spectrum (default 0)")
    add("--decorrelation-s", type=positive_float, metavar="T", help="of the texture (default 1)")
    add("--power-db", type=_number, metavar="P", help="clutter power in the first cell (default 0)")
    add(
        "--cnr-db", type=_number, metavar="C", help="clutter over noise in the first cell (default: no noise)"
    )
    parser.add_argument("-o", "--output", metavar="SCENARIO.toml", help="write it here (default: print it)")
    parser.add_argument("--force", action="store_true", help="overwrite the file")


def run(args: argparse.Namespace) -> int:
    from cluttercast.sea import Site, sea_scenario

    if args.output is not None:
        check_output(args.output, args.force)
    given = {field.name: getattr(args, field.name) for field in dataclasses.fields(Site)}
    sea = sea_scenario(Site(**{name: value for name, value in given.items() if value is not None}))
    for warning in sea.warnings:
        log.warning("Warning: %s", warning)
    if args.output is None:
        print(sea.text, end="")
    else:
        write_output(args.output, sea.text, args.force)
        log.info("Wrote %s", args.output)
    return 0
