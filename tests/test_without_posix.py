"""Windows cannot be run here. So the product is run with what Windows lacks taken away."""

import json
import os
import subprocess
import sys

import numpy as np

from cluttercast import open_recording
from support.network import free_endpoint
from support.serving import Serve
from support.streams import SMALL, Reference, flags

#: Python imports this before anything else.
SITE = """
import asyncio, os, select, selectors, signal, socket, subprocess, sys

LACKING = {
    os: "fork register_at_fork getuid geteuid pread pwrite preadv posix_fallocate posix_fadvise"
    " fdatasync fchmod sched_getaffinity O_DIRECTORY O_NONBLOCK O_NOFOLLOW mkfifo getloadavg",
    select: "poll epoll",
    selectors: "PollSelector EpollSelector",
    signal: "SIGHUP SIGPIPE SIGALRM SIGKILL SIGUSR1 alarm pthread_sigmask",
    socket: "MSG_DONTWAIT TCP_USER_TIMEOUT SO_REUSEPORT",
}
for module, names in LACKING.items():
    for name in names.split():
        vars(module).pop(name, None)
selectors.DefaultSelector = selectors.SelectSelector
for name in ("fcntl", "resource", "termios", "pwd", "grp"):
    sys.modules[name] = None
# Windows makes its socket pairs in another way.
pair = socket.socketpair
socket.socketpair = lambda: pair(1)
del socket.AF_UNIX


class Proactor(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError

    add_writer = add_signal_handler = add_reader


asyncio.DefaultEventLoopPolicy._loop_factory = Proactor
"""

READER = """
import asyncio, sys, cluttercast

async def read():
    return [frame.seq async for frame in cluttercast.subscribe(sys.argv[1], 90)]

print(asyncio.run(read()))
"""


def test_serving_subscribing_and_recording_need_nothing_that_windows_lacks(tmp_path, broker):
    (tmp_path / "sitecustomize.py").write_text(SITE)
    search = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    url, env = free_endpoint(), {"PYTHONPATH": os.pathsep.join(search)}

    def start(*words):
        command = [sys.executable, *words]
        return subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | env, stdout=subprocess.PIPE, text=True
        )

    outputs = ["--zmq", url, "--mqtt", broker.url(), "--checkpoint", tmp_path / "state", "--threads=2"]
    with Serve(
        *flags(SMALL), *outputs, "--pace=free", "--wait-for=3", "--frames=9", env=env, http=True
    ) as source:
        assert source.request("PATCH", "/scenario", {"clutter.power_db": 3})[0] == 200
        assert "cluttercast_frames_total 0" in source.request("GET", "/metrics")[1]
        readers = [start("-c", READER, address) for address in (url, broker.url())]
        tap = start("-m", "cluttercast", "tap", broker.url(), "-o", "a.mat", "--json", "--timeout-s=90")
        assert [json.loads(reader.communicate()[0]) for reader in readers] == [list(range(9))] * 2
        assert (json.loads(tap.communicate()[0])["frames"], tap.returncode, source.wait()) == (9, 0, 0)
    assert "cannot lock" in source.log
    with open_recording(tmp_path / "a.mat") as recording:
        np.testing.assert_array_equal(
            recording.read(), Reference(scenario=recording.manifest).source.read(144)
        )
