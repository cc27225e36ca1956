"""What an open page of the scope costs a source at 20 MS/s: under 5% of a core, and no frame.

Turns with no page alternate with turns in which pages ask as the real one does, beside a frozen one. The
pages are threads here, since a browser would take the cores from the source.
"""

import argparse
import http.client
import json
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.serving import Serve
from support.streams import flags, subscribe

FAST = {"radar.prf_hz": 10_000, "radar.range_cells": 2000, "radar.pulses_per_frame": 100}
SCENES = {
    "staring": ["default", *flags(FAST)],
    "turning": ["marine", *flags(FAST)],
    "waveform": [
        "receiver",
        *flags({"waveform.sample_rate_hz": 20e6, "radar.range_cells": 4000, "radar.pulses_per_frame": 20}),
    ],
}
#: The page asks this often, and the source goes on keeping frames for a while after it last did.
EVERY_S, LINGERS_S = 0.25, 3.2
TURN_S, MOST_SHARE = 3.0, 0.05


def page(port, closed, looks):
    view = {"run": "", "look": -1}
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        due = time.monotonic()
        while not closed.wait(due - time.monotonic()):
            connection.request("GET", f"/scope/view?run={view['run']}&since={view['look']}")
            view, due = json.load(connection.getresponse()), due + EVERY_S
            looks.add(view["look"])


class Turns:
    def __init__(self, source, frames):
        self._process, self._frames = psutil.Process(source.process.pid), frames
        self.shares, self.lateness_s = [], []

    def take(self):
        used_s, began = sum(self._process.cpu_times()[:2]), time.monotonic()
        self.lateness_s += read(self._frames, TURN_S)
        self.shares.append((sum(self._process.cpu_times()[:2]) - used_s) / (time.monotonic() - began))

    def __str__(self):
        median, p99 = 1e3 * np.quantile(self.lateness_s, [0.5, 0.99])
        return f"{np.median(self.shares):.1%} of a core; lateness: median {median:.2f} ms, 99% {p99:.2f} ms"


def read(frames, seconds):
    until, lateness_s = time.monotonic() + seconds, []
    while time.monotonic() < until:
        lateness_s.append(next(frames).lateness_s)
    return lateness_s


def measure(name, rounds, pages):
    with Serve(*SCENES[name], http=True) as source, subscribe(source.url) as frames:
        next(frames)
        alone, watched, looks = Turns(source, frames), Turns(source, frames), set()
        for turn in range(rounds):
            read(frames, LINGERS_S if turn else 1)
            alone.take()
            closed = threading.Event()
            with (
                ThreadPoolExecutor(pages) as threads,
                socket.create_connection(("127.0.0.1", source.http_port)) as frozen,
            ):
                asking = [threads.submit(page, source.http_port, closed, looks) for _ in range(pages)]
                frozen.sendall(b"GET /scope/view HTTP/1.1\r\n\r\n" * 100)
                try:
                    read(frames, 1)
                    before = len(looks)
                    watched.take()
                finally:
                    closed.set()
            for own in asking:
                own.result()
        missed = frames.counts.missed
    cost = float(np.median(np.subtract(watched.shares, alone.shares)))
    print(f"{name}\n  no page: {alone}\n  {pages} open:  {watched}")
    ratio, rate = np.median(watched.shares) / np.median(alone.shares), (len(looks) - before) / TURN_S
    print(
        f"  cost: {cost:.1%} of a core, a ratio of {ratio:.2f}; {rate:.1f} pictures a second; {missed} missed"
    )
    return cost < MOST_SHARE and not missed and rate > 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", choices=SCENES, action="append")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--pages", type=int, default=1)
    args = parser.parse_args()
    missed = [name for name in args.scene or SCENES if not measure(name, args.rounds, args.pages)]
    for name in missed:
        print(f"MISSED: {name}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
