"""Runs the command as a user does, and finds the outside tools that tests need."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from support.forks import Forked

ROOT = Path(__file__).resolve().parents[2]
CLUTTERCAST = [sys.executable, "-m", "cluttercast"]


def start(args, *, stdout=1, stderr=2, **options):
    """Under pytest it is a quick fork, unless `options` for Popen ask for more. Benchmarks start afresh."""
    if sys.platform == "linux" and "PYTEST_CURRENT_TEST" in os.environ and not options:
        return Forked(args, stdout, stderr)
    return subprocess.Popen([*CLUTTERCAST, *args], stdout=stdout, stderr=stderr, **options)


def cluttercast(*args, timeout=120, **options):
    """Run one command to its end; the result has returncode, stdout and stderr as text."""
    args = list(map(str, args))
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = start(args, stdout=stdout.fileno(), stderr=stderr.fileno(), **options)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(args, status, stdout.read(), stderr.read())


def missing(what):
    """Skip the test for want of an outside tool; in CI, fail it."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def tool(name):
    """The path of an outside program."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return shutil.which(name, path=path) or missing(name)
