"""A short run through every dependency, in the current folder: smoke.py MQTT_URL."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import h5py
import numpy as np
from distributed import Client
from scipy.io import savemat, wavfile

import cluttercast
from cluttercast.cli.main import main
from support.network import free_endpoint, free_port, listening, wait_until

V1 = Path(__file__).resolve().parents[1] / "fixtures/v1"
SEA = ["k-sea", "--set", "seed=1", "--set", "radar.range_cells=64"]
SCENARIO = cluttercast.load_scenario("k-sea", {"seed": 1, "radar.range_cells": 64})


def run(*words):
    assert main(list(map(str, words))) == 0, words


def samples(path):
    with cluttercast.open_recording(path) as recording:
        return recording.read(0, recording.pulses).squeeze()


def fit_and_render():
    run("fit", "paper-1", "--json")
    assert cluttercast.pade_continuation("paper-1", 4, 4).a.shape == (4,)
    for stored in (V1 / "scenario.toml", V1 / "manifest.json"):
        run("render", stored, "--pulses", 200, "-o", "v1.npy", "--force")
        np.testing.assert_allclose(np.load("v1.npy")[::5], np.load(stored.with_suffix(".npy")), atol=2e-3)


def serve_and_subscribe(output, url, wanted):
    port = free_port()

    def scrape_and_read():
        wait_until(lambda: listening(port))
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", "/metrics")
            metrics = connection.getresponse().read()
        with cluttercast.subscribe(url, timeout_s=60) as frames:
            return metrics, np.concatenate([frame.iq for frame in frames]), frames.end

    with ThreadPoolExecutor() as pool:  # `serve` needs the main thread, for its signals.
        reader = pool.submit(scrape_and_read)
        run("serve", *SEA, output, url, "--http", port, "--pace", "free", "--frames", 3, "--wait-for", 1)
        metrics, iq, end = reader.result()
    assert b"cluttercast_" in metrics
    assert end == "complete"
    assert np.array_equal(iq, wanted[: 3 * SCENARIO.radar.pulses_per_frame])


def read_files(wanted):
    run("render", *SEA, "--pulses", len(wanted), "-o", "ours.mat")
    savemat("level5.mat", {"iq": wanted})
    with h5py.File("plain.h5", "w") as file:
        file["iq"] = wanted
    for name in ("ours.mat", "level5.mat", "plain.h5"):
        assert np.array_equal(samples(name), wanted), name
    wavfile.write("cell.wav", 1000, np.stack([wanted[:, 0].real, wanted[:, 0].imag], axis=1))
    assert np.array_equal(samples("cell.wav"), wanted[:, 0])


def analyse():
    run("estimate", "ours.mat", "-o", "clone.toml", "--report", "estimate.html")
    assert cluttercast.load_scenario("clone.toml").radar.range_cells == 64
    assert "data:image/png" in Path("estimate.html").read_text(encoding="utf-8")


def detector(iq):
    return np.abs(iq) ** 2 > 4


def run_a_campaign():
    serial = cluttercast.run_campaign(SCENARIO, detector, trials=3, pulses=64)
    with Client(processes=False, dashboard_address=None, n_workers=1, threads_per_worker=1) as client:
        shared = cluttercast.run_campaign(
            SCENARIO, detector, trials=3, pulses=64, executor=client.get_executor()
        )
    assert shared.false_alarm.rate == serial.false_alarm.rate > 0


if __name__ == "__main__":
    fit_and_render()
    sea = cluttercast.ClutterSource(SCENARIO).read(8192)
    serve_and_subscribe("--zmq", free_endpoint(), sea)
    serve_and_subscribe("--mqtt", sys.argv[1], sea)
    read_files(sea)
    analyse()
    run_a_campaign()
