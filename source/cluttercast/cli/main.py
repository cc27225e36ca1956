"""Picks the command, loads only its module, and turns errors into messages and exit statuses."""

import argparse
import atexit
import contextlib
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from cluttercast._version import __version__
from cluttercast.cli.console import one_line, reopen_closed_streams, stderr_that_never_blocks
from cluttercast.errors import InputError, RunError

COMMANDS = {
    "serve": "fit once, then publish frames until stopped",
    "tap": "subscribe; show rate, gaps and lateness; record",
    "render": "write samples to a file",
    "picture": "draw the echoes as a radar's screen shows them",
    "fit": "print the fitted model and its predicted errors",
    "verify": "measure samples against theory",
    "threshold": "single-pulse threshold for a false-alarm rate",
    "estimate": "fit a scenario to measured IQ",
    "sea": "write a scenario for a radar and a sea state",
    "presets": "list the presets, or print one",
    "bench": "measure this machine",
}

#: These keep time with a stream.
_LIVE_COMMANDS = ("serve", "tap")
_INTERRUPTED = 130


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="cluttercast", description="A streaming radar clutter source.")
    parser.add_argument("--version", action="version", version=f"cluttercast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=job.capitalize(), allow_abbrev=False)
        if argv and argv[0] == name:
            module = import_module(f"cluttercast.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 1 when a check or the run failed, 2 for bad input."""
    if argv is None:
        argv = sys.argv[1:]
        # Collecting garbage while the libraries load, and again at exit, is a good part of a short run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    reopen_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # results hold Greek letters, and TOML must be UTF-8
    with stderr_that_never_blocks() if argv and argv[0] in _LIVE_COMMANDS else contextlib.nullcontext():
        handler = logging.StreamHandler(sys.stderr)
        handler.addFilter(_keep_to_one_line)
        logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[handler])
        logging.getLogger("cluttercast").setLevel(logging.INFO)
        return _run(argv)


def _keep_to_one_line(record: logging.LogRecord) -> bool:
    record.msg, record.args = one_line(record.getMessage()), None
    return True


def _run(argv: Sequence[str]) -> int:
    try:
        args = _parse(argv)
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except (InputError, RunError) as error:
        print(f"cluttercast: {one_line(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("cluttercast: out of memory; use fewer cells or smaller frames", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader of standard output left. Stop Python from complaining again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
