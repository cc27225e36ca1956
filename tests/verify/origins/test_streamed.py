import contextlib
import threading

import msgpack
import numpy as np
import pytest
import zmq

from cluttercast import RunError
from cluttercast.scenario import scenario_toml
from cluttercast.verify import verify
from support.network import free_endpoint, wait_until
from support.seas import read, sea
from support.serving import Serve


def failed(result):
    return {check.name for check in result.checks if check.status == "fail"}


def saved(tmp_path, scenario):
    (tmp_path / "sea.toml").write_text(scenario_toml(scenario))
    return tmp_path / "sea.toml"


def test_shards_of_integers_are_joined_and_judged_by_their_manifest(tmp_path):
    flags = saved(tmp_path, sea("changes")), "--pace", "free", "--frames", 128, "--dtype", "ci16_le"
    flags += "--headroom-db", 52
    with Serve(*flags, "--cells", "0:50") as near, Serve(*flags, "--cells", "50:128") as far:
        result = verify(samples=[near.url, far.url], pulses=8192, timeout_s=200)
    assert result.passed, str(result)
    assert (result.pulses, result.cells) == (8192, range(128))


def test_a_live_change_is_followed(tmp_path):
    scenario = sea("ptas", **{"radar.prf_hz": 4000, "radar.range_cells": 32})
    with Serve(saved(tmp_path, scenario), "--backpressure", "block", http=True) as server:

        def change():
            wait_until(lambda: server.status()["state"] == "streaming", timeout=200)
            server.request("PATCH", "/scenario", {"clutter.power_db": 10, "speckle.doppler_hz": -300})

        changer = threading.Thread(target=change)
        changer.start()
        result = verify(samples=server.url, pulses=10_000, timeout_s=200)
        changer.join()
    assert (failed(result), result.untested) == (set(), ["ACF"]), str(result)
    if not result.scenario.change:
        pytest.skip("the change came after the measurement")
    assert result.scenario.change[0].set.clutter.power_db == 10


@contextlib.contextmanager
def publishing(iq, numbers, frames_at_end):
    """Sends the frames with these numbers, without a manifest."""
    url = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 100_000
        socket.bind(url)

        def send():
            while not b"\x01clutter/frame".startswith(socket.recv()):
                pass  # The subscription to the end alone may come first.
            common = {"v": 1, "stream": "test"}
            shape = {"first_cell": 0, "pulses": 64, "channels": 1, "cells": iq.shape[1]}
            for seq in numbers:
                header = {**common, **shape, "seq": seq, "first_pulse": 64 * seq, "t0_ns": 0}
                header |= {"dtype": "cf32_le", "scale": 1, "prf_hz": 1000}
                samples = np.ascontiguousarray(iq[64 * seq : 64 * seq + 64])
                socket.send_multipart([b"clutter/frame", msgpack.packb(header), samples.tobytes()])
            end = {**common, "frames": frames_at_end, "reason": "complete"}
            socket.send_multipart([b"clutter/end", msgpack.packb(end), b""])

        sender = threading.Thread(target=send)
        sender.start()
        yield url
        sender.join()


@pytest.mark.parametrize(("lost", "checks"), [(None, set()), (20, {"sequence"}), (63, {"sequence"})])
def test_a_dropped_frame_fails_the_sequence_and_nothing_else(lost, checks):
    scenario = sea("one cell")
    with publishing(read(scenario, 4096), [seq for seq in range(64) if seq != lost], 64) as url:
        assert failed(verify(scenario, url, timeout_s=60)) == checks


def test_a_silent_stream_is_an_error():
    url = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(url)
        with pytest.raises(RunError, match="no frame"):
            verify(samples=url, timeout_s=0.2)
