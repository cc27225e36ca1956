"""Pulse by pulse and in closed loop: lateness beside a bare loop, the delay of a change, and a million.

Name the parts to run: pulses, delay, million. All three run by default.
"""

import multiprocessing
import random
import sys
import tempfile
import time
from itertools import islice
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
from support.streams import flags, header, listener, subscribe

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
    """Seconds of about 100 changes, at no fixed place in a frame, in turns with seconds of none."""
    asked, chance, counts = [], random.Random(1), np.zeros((2, 2))
    with Remote(address) as remote:
        for turn in range(2 * count // 100):
            before, is_steered = remote.status(), turn % 2
            for number in range(100):
                time.sleep(chance.uniform(0.005, 0.013))
                keys = {"clutter.power_db": number % 2, "target": [{"cell": number, "doppler_hz": turn}]}
                if is_steered:
                    asked.append((time.time_ns(), remote.change(keys)))
            after = remote.status()
            counts[is_steered] += [after[key] - before[key] for key in ("late_frames", "frames")]
    results.put((asked, 1000 * counts[:, 0] / counts[:, 1]))


def delay(count=1500):
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    with tempfile.TemporaryDirectory() as folder:
        files = ["--checkpoint", Path(folder) / "state", "--change-log", Path(folder) / "run.jsonl"]
        for name, options in (("plain", []), ("with a checkpoint and a log", files)):
            with Serve(*flags(MILLISECOND_FRAMES), *options, "--wait-for=1", http=True) as source:
                loop = context.Process(target=steer, args=(f"127.0.0.1:{source.http_port}", count, results))
                with subscribe(source.url) as frames:
                    came = {next(frames).first_pulse: 0}
                    loop.start()
                    while len(came) % 64 or results.empty():
                        frame = next(frames)
                        came[frame.first_pulse] = time.time_ns()
                asked, (still, steered) = results.get()
            delays = [1e-6 * (came[pulse] - at) for at, pulse in asked if pulse in came]
            median, p99 = np.quantile(delays, [0.5, 0.99])
            yield (
                f"{name}: a change takes {median:.1f} ms at the median, and {p99:.1f} ms at 99%",
                median <= 7,
            )
            late = f"{still:.1f} frames in 1,000 go out late when still, and {steered:.1f} when steered"
            yield f"{name}: {late}", steered <= still and not frames.counts.missed


def million(count=1_000_000):
    """As fast as one connection goes, beside a subscriber. Then the log replays 100 frames from the end."""
    scene, tenths = {**MILLISECOND_FRAMES, "radar.range_cells": 16}, []
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder) / "run.jsonl", Path(folder) / "replay.npy"
        with Serve(*flags(scene), "--change-log", log, http=True) as source, listener(source.url) as other:
            other.stdout.readline()
            processes = [psutil.Process(own.pid) for own in (source.process, other)]
            with Remote(f"127.0.0.1:{source.http_port}") as remote:
                for tenth in range(10):
                    began = time.perf_counter()
                    for number in range(tenth * count // 10, (tenth + 1) * count // 10):
                        remote.change({"target": [{"cell": number % 16, "doppler_hz": number / 777}]})
                    cost = 1e7 * (time.perf_counter() - began) / count
                    tenths.append((cost, *(own.memory_info().rss / 1e6 for own in processes)))
            with subscribe(source.url) as frames:
                last = list(islice(frames, 100))
        costs, *sizes = np.transpose(tenths)
        yield (
            f"µs for each change, by tenths: {costs.round().tolist()}",
            costs[-3:].min() < 1.2 * costs[:3].max(),
        )
        for name, own in zip(("source", "subscriber"), sizes, strict=True):
            yield f"MB of the {name}, by tenths: {own.round().tolist()}", own[-1] - own[0] < 10
        cluttercast(
            "render", log, "--first-pulse", last[0].first_pulse, "--pulses", 1000, "-o", out, timeout=900
        )
        same = np.array_equal(np.load(out), np.concatenate([frame.iq for frame in last]))
        yield f"the log of {log.stat().st_size / 1e6:.0f} MB replays them exactly", same


def main(names):
    parts, missed = {"pulses": pulses, "delay": delay, "million": million}, False
    for name in names or parts:
        for text, met in parts[name]():
            print("ok  " if met else "MISS", text, flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
