"""Builds the clients, and runs them side by side through the programs in tests/clients/drivers."""

import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from collections import namedtuple
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from support.commands import ROOT, missing
from support.network import wait_until

#: Each client, with its transports.
CLIENTS = {"python": ("zmq", "mqtt"), "c": ("zmq", "mqtt"), "typescript": ("zmq", "mqtt"), "octave": ("zmq",)}
DRIVERS = ROOT / "tests" / "clients" / "drivers"
TYPESCRIPT = ROOT / "clients" / "typescript"
JEROMQ = os.environ.get("JEROMQ_JAR", "/usr/share/java/jeromq.jar")
OCTAVE = ["octave-cli", "--norc", "--no-history", "--quiet", "--path", ROOT / "clients" / "matlab"]
SANITIZED = "-g -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"

Counts = namedtuple("Counts", "frames missed repeated malformed restarts", defaults=[0] * 5)


def run(*command, **options):
    """The standard output of a command that must succeed."""
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, (
        f"{command} exited with {result.returncode}\n{result.stdout}{result.stderr}"
    )
    return result.stdout


@cache
def lacking(client):
    """What this machine lacks to run a client, or None."""
    programs = {"c": ["cmake", "cc", "c++", "pkg-config"], "typescript": ["node"], "octave": ["octave-cli"]}
    for program in programs.get(client, []):
        if not shutil.which(program):
            return program
    if client == "c":
        known = [line.split()[0] for line in run("pkg-config", "--list-all").splitlines()]
        for names in ({"libzmq"}, {"libmosquitto"}, {"msgpack-c", "msgpack"}):
            if names.isdisjoint(known):
                return min(names)
    if client == "typescript" and not (TYPESCRIPT / "node_modules").exists():
        return "node_modules (run clients/setup.sh)"
    if client == "octave" and not Path(JEROMQ).exists():
        return "JeroMQ"
    return None


def build_c_drivers(folder, flags):
    run("cmake", "-S", DRIVERS, "-B", folder, f"-DCMAKE_C_FLAGS={flags}")
    run("cmake", "--build", folder, "--parallel", 2)
    return folder


def build_typescript(package):
    run(TYPESCRIPT / "node_modules/.bin/tsc", "--project", TYPESCRIPT, "--outDir", package / "dist")
    shutil.copy(TYPESCRIPT / "package.json", package)
    (package / "node_modules").symlink_to(TYPESCRIPT / "node_modules")


class Builds:
    """Builds each client in `folder` when it is first needed. Processes may share the folder."""

    def __init__(self, folder):
        self._folder = folder

    def _once(self, name, build):
        folder, done = self._folder / name, self._folder / f"{name}.done"
        with (self._folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                build(folder)
                done.touch()
        return folder

    @cached_property
    def c(self):
        return self._once("c", lambda folder: build_c_drivers(folder, SANITIZED))

    @cached_property
    def typescript(self):
        return self._once("typescript", build_typescript) / "dist"

    def command(self, client, driver):
        if client == "c":
            return [self.c / driver]
        if client == "typescript":
            return ["node", DRIVERS / f"{driver}.mjs", self.typescript / "index.js"]
        if client == "octave":
            return [*OCTAVE, DRIVERS / f"{driver}.m", *([JEROMQ] if driver == "report" else [])]
        return [sys.executable, DRIVERS / f"{driver}.py"]


class Reader:
    """One client at work. After `finish` it has frames, counts, manifest, and end or error."""

    def __init__(self, name, command, url, folder, *, hold_after, queue_bytes, timeout_s, env):
        self.name = name
        self._output, self._log, self._samples = (
            folder / f"{name}.{kind}" for kind in ("out", "log", "cf32")
        )
        arguments = [url, self._samples, hold_after, folder / "gate", queue_bytes, round(1000 * timeout_s)]
        with self._output.open("w") as output, self._log.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, command + arguments)), stdout=output, stderr=log, env={**os.environ, **env}
            )

    def __repr__(self):
        return f"<the {self.name} client>"

    def _lines(self):
        return [json.loads(line) for line in self._output.read_bytes().split(b"\n")[:-1]]

    def so_far(self):
        """The frames that it has delivered while it runs."""
        assert self.process.poll() is None, f"{self} stopped: {self._lines()[-1:]} {self._log.read_text()}"
        return [line for line in self._lines() if "seq" in line]

    def finish(self):
        assert self.process.wait(120) == 0, f"{self} failed: {self._log.read_text()}"
        *self.frames, last = self._lines()
        self.end, self.error = last.get("end") or None, last.get("error")
        self.counts = last["counts"] and Counts(*last["counts"])
        self.manifest = json.loads(last.get("manifest") or "null")
        samples = np.fromfile(self._samples, "<c8") if self.frames else []
        for frame in self.frames:
            size = frame["pulses"] * frame["channels"] * frame["cells"]
            frame["iq"], samples = samples[:size].tobytes(), samples[size:]
        assert len(samples) == 0
        self._samples.unlink(missing_ok=True)
        return self

    def column(self, key):
        return [frame[key] for frame in self.frames]


class Audience(list):
    """A Reader for every client that has the URL's transport and runs on this machine."""

    def __init__(self, builds, folder, url, *, only=CLIENTS, through=(), **options):
        """`through` is a command that starts each client. The options are those of a Reader."""
        transport = "mqtt" if url.startswith("mqtt") else "zmq"
        options = {"hold_after": 0, "queue_bytes": 64 << 20, "timeout_s": 120, "env": {}, **options}
        names = [name for name in only if transport in CLIENTS[name] and not lacking(name)]
        if not names:
            missing(lacking(next(iter(only))))
        commands = {name: [*through, *builds.command(name, "report")] for name in names}
        super().__init__(Reader(name, command, url, folder, **options) for name, command in commands.items())
        self._gate = folder / "gate"

    def wait_until(self, condition):
        """Wait until `condition` holds for every client's list of frames."""
        wait_until(lambda: all(condition(reader.so_far()) for reader in self), timeout=120)

    def release(self):
        """Let the clients that pause at `hold_after` go on."""
        self._gate.touch()

    @contextmanager
    def frozen(self):
        for reader in self:
            reader.process.send_signal(signal.SIGSTOP)
        yield
        for reader in self:
            reader.process.send_signal(signal.SIGCONT)

    def finish(self):
        return [reader.finish() for reader in self]

    def kill(self):
        for reader in self:
            reader.process.kill()
            reader.process.wait()
