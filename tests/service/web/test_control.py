"""The HTTP endpoints."""

import json
import re
import socket
import subprocess
from contextlib import ExitStack
from itertools import islice

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.commands import ROOT, cluttercast, tool
from support.network import wait_until
from support.serving import Serve
from support.streams import SMALL, Reference, flags, subscribe


@pytest.fixture(scope="module")
def idle():
    with Serve(*flags(SMALL), http=True) as source:
        yield source


def test_a_change_starts_at_the_pulse_that_it_names_and_render_replays_it(output, tmp_path):
    options = ["--backpressure=block", "--wait-for=1"]
    with Serve(*flags(SMALL), *output, *options, http=True) as source, subscribe(source.url) as frames:
        seen = [next(frames)]
        code, answer = source.request("PATCH", "/scenario", {"clutter": {"power_db": 20}})
        pulse = answer["first_pulse"]
        assert (code, pulse % 16) == (200, 0)
        while seen[-1].first_pulse < pulse:
            seen.append(next(frames))
        assert frames.manifest["scenario"]["change"][0]["first_pulse"] == pulse
        keys = {"speckle.doppler_hz": -90, "noise.cnr_db": 10, "target": [{"cell": 9}]}
        later = source.request("PATCH", "/scenario", keys)[1]["first_pulse"]
        while seen[-1].first_pulse < later + 64:
            seen.append(next(frames))
        assert source.request("GET", "/manifest")[1] == frames.manifest
    streamed, plain = np.concatenate([frame.iq for frame in seen]), Reference(SMALL).source.read(later)
    np.testing.assert_array_equal(streamed[:pulse], plain[:pulse])
    np.testing.assert_allclose(streamed[pulse:later], 10 * plain[pulse:], rtol=1e-4, atol=1e-4)
    assert [bool(frame.targets) for frame in seen] == [frame.first_pulse >= later for frame in seen]
    (tmp_path / "run.json").write_text(json.dumps(frames.manifest))
    assert (
        cluttercast("render", "run.json", "--pulses", len(streamed), "-o", "a.npy", cwd=tmp_path).returncode
        == 0
    )
    assert np.load(tmp_path / "a.npy").tobytes() == streamed.tobytes()


def test_health_status_and_metrics_agree(idle):
    with subscribe(idle.url) as frames:
        last = max(frame.seq for frame in islice(frames, 5))
        wait_until(lambda: idle.status()["subscribers"] == 1)
        families = text_string_to_metric_families(idle.request("GET", "/metrics")[1])
        status = idle.status()
    figures = {
        sample.name.removeprefix("cluttercast_"): sample.value for f in families for sample in f.samples
    }
    assert idle.request("GET", "/healthz") == (200, {"healthy": True, "troubles": []})
    assert last <= figures["frames_total"] + figures["skipped_frames_total"] <= status["seq"] + 1
    assert figures["bytes_total"] == pytest.approx(8192 * figures["frames_total"], abs=8192)
    assert figures["lateness_seconds_count"] >= figures["frames_total"]
    assert (figures["subscribers"], status["state"]) == (1, "streaming")
    for name in ("stalls", "dropped_frames", "clamped_values", "clipped_samples"):
        assert figures[f"{name}_total"] == 0


@pytest.mark.parametrize(
    ("body", "headers", "code", "cause"),
    [
        ({"clutter.power_db": 3, "texture.alpha": 0.5}, {}, 400, "texture"),
        ({"clutter.power_db": "loud"}, {}, 400, "power_db"),
        ({"target": [{"cell": 64}]}, {}, 400, "range_cells"),
        ({"target": [{"cells_per_s": 1000}] * 1000}, {}, 400, "header has room"),
        (b'{"clutter.power_db": NaN}', {}, 400, "power_db"),
        (b'{"a":' * 500 + b"1" + b"}" * 500, {}, 400, ""),
        (b"[" * 100_000, {}, 400, "JSON object"),
        (b"\xff", {}, 400, "JSON object"),
        ({"target": [{"\ud83d": 1}]}, {}, 400, "ud83d"),
        ({"clutter.power_db": "\udc00"}, {}, 400, "power_db"),
        ({"clutter.power_db": 3}, {"X-Forwarded-For": "192.0.2.1"}, 403, "proxy"),
        ({"clutter.power_db": 3}, {"via": "1.1 proxy"}, 403, "proxy"),
        ({"clutter.power_db": 3}, {"Host": "radar.example"}, 403, "proxy"),
        ({"clutter.power_db": 3}, {"Host": "127.0.0.1.example:80"}, 403, "proxy"),
        ({"texture.shape": 3}, {"Host": "LocalHost:9"}, 400, "texture"),
        ({"texture.shape": 3}, {"Host": "[::1]:9"}, 400, "texture"),
        (b"", {"Content-Length": str(1 << 30)}, 413, "1 MiB"),
        ({"clutter.power_db": 3}, {"Origin": "http://127.0.0.1"}, 403, "token"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_rejected_change_alters_nothing(idle, body, headers, code, cause):
    before = idle.request("GET", "/manifest")
    status, answer = idle.request("PATCH", "/scenario", body, headers)
    assert (status, cause in answer["error"]) == (code, True)
    assert (idle.request("GET", "/manifest"), idle.status()["changes"]) == (before, 0)


@pytest.mark.parametrize(("line", "code"), [(b"Connection: close\r\n", b"403"), (b"", b"400")])
def test_a_bare_nginx_is_known_by_its_way_of_asking(idle, line, code):
    idle.status()
    with socket.create_connection(("127.0.0.1", idle.http_port)) as client:
        client.sendall(b"PATCH /scenario HTTP/1.0\r\nHost: 127.0.0.1\r\n" + line + b"\r\n")
        assert client.recv(100).split()[1] == code


def test_idle_and_slow_connections_give_way_to_a_new_one(idle):
    idle.status()
    process = psutil.Process(idle.process.pid)
    threads = process.num_threads()
    with ExitStack() as stack:
        for count in range(300):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", idle.http_port)))
            client.sendall(
                [b"", b"GET /hea", b"PATCH /scenario HTTP/1.1\r\nContent-Length: 9\r\n\r\n"][count % 3]
            )
        assert idle.request("GET", "/healthz")[0] == 200
        wait_until(lambda: process.num_threads() <= threads + 64, 4)


def test_unknown_paths_and_methods(idle):
    for path in ("/nothing", "/scope/", "/scope/../control.py"):
        assert idle.request("GET", path)[0] == 404
    assert idle.request("HEAD", "/") == idle.request("HEAD", "/favicon.ico") == (200, "")
    assert idle.request("POST", "/")[0] == 405
    run = idle.request("GET", "/scope/view")[1]["run"]
    for query in ("channel=1", "channel=-1", "since=x"):
        assert idle.request("GET", f"/scope/view?run={run}&{query}")[0] == 400
    assert idle.request("POST", "/scenario", {"clutter.power_db": 3})[0] == 405


def test_make_run_serves_the_scope_and_gives_way_to_the_users_port(idle):
    def lines(args):
        make = [tool("make"), "--dry-run", "--old-file=.venv/run.stamp", "run", f"ARGS={args}"]
        return subprocess.run(make, cwd=ROOT, capture_output=True, text=True, check=True).stdout

    assert "http://127.0.0.1:8080/" in lines("k-sea")
    idle.status()
    given = lines(f"k-sea --http {idle.http_port}")
    assert "http://" not in given
    done = cluttercast(*re.search("cluttercast (serve .*)", given)[1].split())
    assert done.returncode == 1
    assert re.search(f"127.0.0.1:{idle.http_port}: .*another port", done.stderr)


def test_off_loopback_control_needs_a_token():
    keys = {"clutter.power_db": 3}
    with (
        Serve(*flags(SMALL), http="0.0.0.0") as bare,
        Serve(*flags(SMALL), http=True, env={"CLUTTERCAST_HTTP_TOKEN": "open-sesame"}) as guarded,
    ):
        assert (bare.request("PATCH", "/scenario", keys)[0], bare.status()["changes"]) == (403, 0)
        for given, code in [("", 401), ("Bearer open", 401), ("Bearer é", 401), ("Bearer open-sesame", 200)]:
            assert guarded.request("PATCH", "/scenario", keys, {"Authorization": given})[0] == code
        assert guarded.status()["changes"] == 1
    assert "sesame" not in guarded.log
