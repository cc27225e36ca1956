"""Pulse by pulse and in closed loop: lateness beside a bare loop, the delay of a change, and a million.

Name the parts to run: pulses, delay, million. All three run by default.
"""

import multiprocessing
import random
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import Remote
from support.commands import cluttercast
from support.network import free_endpoint
from support.serving import Serve
from support.streams import flags, header, subscribe

CELLS, SECONDS, ROUNDS = 1024, 4, 5
MILLISECOND_FRAMES = {"radar.prf_hz": 10_000, "radar.pulses_per_frame": 10, "radar.range_cells": CELLS}


def bare_loop(url, prf_hz, count):
    """The least that Python can do: a header and a ready-made buffer, each at its time."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm = 4096
        socket.bind(url)
        while socket.recv() != b"\1clutter/":
            pass
        keys, samples = header(0, pulses=1, cells=CELLS, prf_hz=prf_hz), bytes(8 * CELLS)
        start, start_ns = time.perf_counter(), time.time_ns()
        for seq in range(count):
            if (left := start + seq / prf_hz - time.perf_counter()) > 0:
                time.sleep(left)
            keys["seq"], keys["first_pulse"], keys["t0_ns"] = seq, seq, start_ns + seq * 10**9 // prf_hz
            socket.send(b"clutter/frame", zmq.SNDMORE)
            socket.send(msgpack.packb(keys), zmq.SNDMORE)
            socket.send(samples)
        end = {"v": 1, "stream": keys["stream"], "frames": count, "reason": "complete"}
        socket.send_multipart([b"clutter/end", msgpack.packb(end), b""])


def lateness(url, count):
    """The median and the 99th percentile in ms, and the frames missed."""
    with subscribe(url) as frames:
        late = [frame.lateness_s for frame in frames]
    return *(1e3 * np.quantile(late, [0.5, 0.99])), count - len(late)


def of_bare_loop(prf_hz):
    url, count = free_endpoint(), SECONDS * prf_hz
    loop = multiprocessing.get_context("spawn").Process(target=bare_loop, args=(url, prf_hz, count))
    loop.start()
    found = lateness(url, count)
    loop.join()
    return found


def of_source(prf_hz, http):
    scene = {"radar.prf_hz": prf_hz, "radar.pulses_per_frame": 1, "radar.range_cells": CELLS}
    with Serve(*flags(scene), "--wait-for=1", "--frames", SECONDS * prf_hz, http=http) as source:
        return lateness(source.url, SECONDS * prf_hz)


def pulses():
    for prf_hz in (10_000, 20_000):
        runs = [
            [of_bare_loop(prf_hz), of_source(prf_hz, False), of_source(prf_hz, True)] for _ in range(ROUNDS)
        ]
        (bare, *sources), missed = np.median(runs, axis=0)[:, :2], np.sum(runs, axis=0)[1:, 2]
        print(f"{prf_hz:,} Hz, bare loop: median {bare[0]:.2f} ms, 99% {bare[1]:.2f} ms")
        for name, own, lost in zip(("source", "with --http"), sources, missed, strict=True):
            text = f"{prf_hz:,} Hz, {name}: median {own[0]:.2f} ms, 99% {own[1]:.2f} ms, {lost:.0f} missed"
            yield text, not lost and (own <= 2 * bare + 0.3).all()


def steer(address, count, results):
    """About 100 times a second, at no fixed place in a frame."""
    asked, chance = [], random.Random(1)
    with Remote(address) as remote:
        for number in range(count):
            time.sleep(chance.uniform(0.005, 0.013))
            keys = {
                "clutter.power_db": number % 2,
                "target": [{"cell": number % CELLS, "doppler_hz": number}],
            }
            asked.append((time.time_ns(), remote.change(keys)))
    results.put(asked)


def delay(count=1000):
    context = multiprocessing.get_context("spawn")
    results, still = context.Queue(), []
    with tempfile.TemporaryDirectory() as folder:
        files = ["--checkpoint", Path(folder) / "state", "--change-log", Path(folder) / "run.jsonl"]
        for name, options in (("plain", []), ("with a checkpoint and a log", files)):
            with Serve(*flags(MILLISECOND_FRAMES), *options, "--wait-for=1", http=True) as source:
                loop = context.Process(target=steer, args=(f"127.0.0.1:{source.http_port}", count, results))
                with subscribe(source.url) as frames:
                    still = [next(frames).lateness_s for _ in range(10 * count)]
                    loop.start()
                    came, steered = {}, []
                    while len(steered) % 64 or results.empty():
                        frame = next(frames)
                        came[frame.first_pulse] = time.time_ns()
                        steered.append(frame.lateness_s)
                asked = results.get()
            delays = [1e-6 * (came[pulse] - at) for at, pulse in asked if pulse in came]
            median, p99 = np.quantile(delays, [0.5, 0.99])
            yield (
                f"{name}: a change takes {median:.1f} ms at the median, and {p99:.1f} ms at 99%",
                median <= 7,
            )
            before, during = (1e3 * np.quantile(own, [0.5, 0.99]) for own in (still, steered))
            late = [1e3 * np.mean(np.greater(own, 0.001)) for own in (still, steered)]
            yield (
                f"{name}: median and 99% lateness are {before[0]:.2f} and {before[1]:.2f} ms when still, "
                f"{during[0]:.2f} and {during[1]:.2f} ms when steered; "
                f"{late[0]:.1f} and {late[1]:.1f} frames in 1,000 are over a frame late",
                during[1] < max(1, 1.5 * before[1]) and not frames.counts.missed,
            )


def million(count=1_000_000):
    """As fast as one connection goes. Then the log replays the last frames that `subscribe` got."""
    scene = {**MILLISECOND_FRAMES, "radar.range_cells": 16}
    with tempfile.TemporaryDirectory() as folder:
        log, last, tenths = Path(folder) / "run.jsonl", [], []
        with Serve(*flags(scene), "--change-log", log, "--wait-for=1", http=True) as source:

            def listen():
                for frame in subscribe(source.url):
                    last[:] = [*last[-99:], frame]

            listener, process = threading.Thread(target=listen), psutil.Process(source.process.pid)
            listener.start()
            source.wait_for_log("HTTP on")
            with Remote(f"127.0.0.1:{source.http_port}") as remote:
                for tenth in range(10):
                    began = time.perf_counter()
                    for number in range(tenth * count // 10, (tenth + 1) * count // 10):
                        remote.change({"target": [{"cell": number % 16, "doppler_hz": number / 777}]})
                    tenths.append(
                        (1e7 * (time.perf_counter() - began) / count, process.memory_info().rss / 1e6)
                    )
            source.stop()
            listener.join()
        (costs, sizes), out = np.transpose(tenths), Path(folder) / "replay.npy"
        yield (
            f"µs for each change, by tenths: {costs.round().tolist()}",
            costs[-3:].min() < 1.2 * costs[:3].max(),
        )
        yield f"resident MB, by tenths: {sizes.round().tolist()}", sizes[-1] - sizes[0] < 10
        cluttercast(
            "render", log, "--first-pulse", last[0].first_pulse, "--pulses", 1000, "-o", out, timeout=900
        )
        same = np.array_equal(np.load(out), np.concatenate([frame.iq for frame in last]))
        yield f"the log of {log.stat().st_size / 1e6:.0f} MB replays the last 100 frames exactly", same


def main(names):
    parts, missed = {"pulses": pulses, "delay": delay, "million": million}, False
    for name in names or parts:
        for text, met in parts[name]():
            print("ok  " if met else "MISS", text, flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
