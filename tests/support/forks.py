"""Starts the command in a fork of a process that has fitted the default preset, which is most of a start.

Each run is still a process of its own, which ends as Python always does.
Run as a script, this file is the process that forks.
"""

import contextlib
import functools
import json
import os
import select
import signal
import socket
import subprocess
import sys


@functools.cache
def _forker():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, "-P", __file__, str(theirs.fileno())]
        return ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL)


class Forked:
    """As much of Popen as the tests use. `stdout` and `stderr` are file descriptors."""

    def __init__(self, args, stdout, stderr):
        self.args, self.returncode = args, None
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            request = json.dumps([args, os.getcwd(), dict(os.environ)]).encode()
            socket.send_fds(_forker()[0], [request], [theirs.fileno(), stdout, stderr])
        self.pid = int(self._line.recv(32))

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._line], [], [], timeout)[0]:
            with self._line:
                self.returncode = int(self._line.recv(32))
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _warm_up():
    import scipy.ndimage  # noqa: F401

    import cluttercast.service.launch

    source = cluttercast.ClutterSource("default")
    source.read(64)
    _ = source.model.advice


def _fork_on_request(requests):
    """Returns only in a fork, with its arguments. Another fork waits for that one, and reports its status."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, files, *_ = socket.recv_fds(requests, 1 << 18, 3)
        if not request:
            os._exit(0)
        if not os.fork():
            break
        for file in files:
            os.close(file)
    requests.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    line, stdout, stderr = files
    if pid := os.fork():
        try:
            os.close(stdout)
            os.close(stderr)
            os.write(line, b"%d" % pid)
            os.write(line, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for file in files:
        os.close(file)
    args, folder, environment = json.loads(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return args


if __name__ == "__main__":
    import gc
    import runpy

    _warm_up()
    gc.freeze()
    sys.argv[1:] = _fork_on_request(socket.socket(fileno=int(sys.argv[1])))
    runpy.run_module("cluttercast", run_name="__main__")
