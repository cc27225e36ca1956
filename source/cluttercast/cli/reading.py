"""The flags that say how to read a recording, for the commands that take one."""

import argparse
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cluttercast.recording import Recording


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a file that leaves something open").add_argument
    add(
        "--variable",
        metavar="NAME",
        help="the array to read, I,Q for two real ones, or IPIX's hh, hv, vv or vh",
    )
    add("--pulse-axis", type=int, metavar="N", help="the axis of an array along which time runs, from 0")
    add("--sample-type", metavar="TYPE", help="the samples of a raw file: cf32, ci16, cu8, ci16_be, ...")
    add("--cells-per-pulse", type=int, metavar="N", help="how many samples of a flat file make one pulse")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a text file")
    add("--columns", metavar="I,Q", help="the columns of a text file, by name or by number from 1")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as options of `open_recording`."""
    flags = {
        name: getattr(args, name) for name in ("variable", "pulse_axis", "sample_type", "decimal", "columns")
    }
    flags["cells"] = args.cells_per_pulse
    return {name: value for name, value in flags.items() if value is not None}


def recording_from(args: argparse.Namespace, path: str | os.PathLike[str], **defaults: Any) -> "Recording":
    """Open `path` as the flags say. `defaults` are options of `open_recording` for flags not given."""
    from cluttercast.recording import open_recording

    return open_recording(path, **{"progress": True, **defaults, **reading_options(args)})
