"""Runs a cell-averaging CFAR on live clutter, and plots measured against designed false-alarm rate.

python examples/cfar.py                        # serves Rayleigh, K and PTαS clutter itself
python examples/cfar.py tcp://127.0.0.1:5555   # or listens to streams of yours
"""

import argparse
import itertools
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cluttercast

REFERENCE, GUARD = 16, 2  # cells on each side of the one under test
REACH = REFERENCE + GUARD
DESIGNED = np.array([1e-1, 1e-2, 1e-3, 1e-4, 1e-5])
# In Rayleigh clutter, |x|² passes this multiple of the reference cells' mean at exactly the designed rate.
FACTORS = 2 * REFERENCE * (DESIGNED ** (-1 / (2 * REFERENCE)) - 1)

SCENE = [
    "version=2",
    "seed=1",
    "noise.cnr_db=30",
    "target=[{cell=300, doppler_hz=-120, scr_db=13, swerling=1}]",
]
LAWS = {
    "Rayleigh": ["texture.law=constant"],
    "PTαS (0.95, 2, 4)": ["texture.law=ptas"],
    "K (shape 1)": ["texture.law=gamma", "texture.shape=1"],
}


@dataclass
class Score:
    """Counts at each designed rate, and the decisions that they are out of."""

    false_alarms: np.ndarray = field(default_factory=lambda: np.zeros(len(DESIGNED), int))
    detections: np.ndarray = field(default_factory=lambda: np.zeros(len(DESIGNED), int))
    clear: int = 0
    on_target: int = 0
    missed_frames: int = 0


def contrast(iq: np.ndarray) -> np.ndarray:
    """Each cell's |x|² over the mean of its reference cells. The REACH cells at either end are left out."""
    power = np.abs(iq) ** 2
    running = np.pad(np.cumsum(power, axis=1, dtype=float), ((0, 0), (1, 0)))
    windows = running[:, REFERENCE:] - running[:, :-REFERENCE]
    apart = REACH + GUARD + 1
    return power[:, REACH:-REACH] * (2 * REFERENCE) / (windows[:, :-apart] + windows[:, apart:])


def score(url: str, frames: int) -> Score:
    total = Score()
    with cluttercast.subscribe(url, timeout_s=120) as stream:
        for frame in itertools.islice(stream, frames):
            if frame.channels > 1 or frame.cells <= 2 * REACH:
                sys.exit(f"{url}: this detector needs one channel of more than {2 * REACH} cells")
            # A target among the reference cells raises the threshold, so those decisions are not scored.
            on_target, near_target = np.zeros((2, frame.pulses, frame.cells), bool)
            for truth in frame.targets:
                first, cell = truth["first_pulse"] - frame.first_pulse, truth["cell"] - frame.first_cell
                pulses = slice(first, first + truth["pulses"])
                on_target[pulses, cell] = True
                near_target[pulses, max(cell - REACH, 0) : cell + REACH + 1] = True
            ratios = contrast(frame.iq)
            clear, targets = ratios[~near_target[:, REACH:-REACH]], ratios[on_target[:, REACH:-REACH]]
            total.false_alarms += [np.count_nonzero(clear > factor) for factor in FACTORS]
            total.detections += [np.count_nonzero(targets > factor) for factor in FACTORS]
            total.clear += clear.size
            total.on_target += targets.size
            total.missed_frames += frame.missed
    return total


@contextmanager
def serving(settings: list[str], frames: int) -> Iterator[str]:
    """A `cluttercast serve` that runs as fast as its frames are taken, and loses none."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    command = [
        sys.executable,
        "-m",
        "cluttercast",
        "serve",
        f"--zmq={url}",
        "--pace=free",
        f"--frames={frames}",
    ]
    with subprocess.Popen(command + [f"--set={setting}" for setting in settings]) as server:
        try:
            yield url
            server.wait()
        finally:
            server.terminate()


def show(name: str, total: Score) -> None:
    print(f"{name}: {total.clear:,} decisions without a target, {total.missed_frames} frames missed")
    print("  designed  false alarms  measured  detection")
    for designed, alarms, detections in zip(DESIGNED, total.false_alarms, total.detections, strict=True):
        detected = f"{detections / total.on_target:.3f}" if total.on_target else "-"
        print(f"  {designed:8.0e}  {alarms:12}  {alarms / max(total.clear, 1):8.2e}  {detected:>9}")


def plot(scores: dict[str, Score], path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(DESIGNED, DESIGNED, "k:", label="as designed")
    for name, total in scores.items():
        seen = total.false_alarms > 0
        axes.loglog(DESIGNED[seen], total.false_alarms[seen] / total.clear, "o-", label=name)
    axes.set(xlabel="designed false-alarm rate", ylabel="measured false-alarm rate")
    axes.set_title(f"Cell-averaging CFAR, {2 * REFERENCE} reference cells")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score a cell-averaging CFAR on live clutter.")
    parser.add_argument("urls", nargs="*", metavar="URL", help="streams to score (default: serve three)")
    parser.add_argument("--frames", type=int, default=1000, help="how many of each stream (1000)")
    parser.add_argument("-o", "--output", type=Path, default=Path("cfar.png"), help="the plot (cfar.png)")
    parser.add_argument("--force", action="store_true", help="overwrite the plot")
    args = parser.parse_args()
    if args.frames < 1:
        parser.error("--frames must be at least 1")
    if args.output.exists() and not args.force:
        parser.error(f"{args.output} exists; use --force to overwrite it")
    scores = {}
    for name in args.urls or LAWS:
        if args.urls:
            scores[name] = score(name, args.frames)
        else:
            with serving(SCENE + LAWS[name], args.frames) as url:
                scores[name] = score(url, args.frames)
        show(name, scores[name])
    plot(scores, args.output)


if __name__ == "__main__":
    try:
        main()
    except cluttercast.CluttercastError as error:
        sys.exit(str(error))
