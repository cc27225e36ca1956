"""An output of `serve` in the test's own process, fed with frames that the test makes."""

import argparse
import json
import time
from contextlib import contextmanager
from types import SimpleNamespace

from cluttercast.cli import serve
from cluttercast.service.outputs.protocol import Packet
from support.network import wait_until
from support.streams import header


def settings(*flags):
    parser = argparse.ArgumentParser()
    serve.configure(parser)
    return serve._settings(parser.parse_args(list(map(str, flags))))


def packet(seq, size=48, **keys):
    """A frame of that many bytes."""
    samples = memoryview(bytes(size))
    return Packet(header(seq, first_pulse=seq, pulses=1, cells=size // 8, **keys), samples, samples)


def announce(output, revision=0, stream="a", **keys):
    output.announce("manifest", json.dumps({"stream": stream, "revision": revision, **keys}).encode())
    output.announce("status", json.dumps({"stream": stream, "state": "streaming"}).encode())
    output.tend()


def send(output, *packets):
    for one in packets:
        wait_until(lambda one=one: output.tend() or output.offer(one))


def await_subscribers(output, count):
    wait_until(lambda: output.tend() or output.subscribers == count)


def within(seconds):
    """Patience for `finish`."""
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() < deadline


@contextmanager
def opened(url, *flags, size=48, stream="a"):
    """In `block` unless the flags say otherwise. It is finished at the end, if it is not yet."""
    chosen = settings("--mqtt" if url.startswith("mqtt") else "--zmq", url, "--backpressure=block", *flags)
    output = chosen.destinations[0].open(SimpleNamespace(name=stream, frame_bytes=size), chosen)
    try:
        yield output
    finally:
        if url.startswith("mqtt") or not output._socket.closed:
            output.finish(None, within(0))
