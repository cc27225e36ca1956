"""Takes the samples under test from a live stream."""

import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from cluttercast.errors import RunError
from cluttercast.verify.origins.under_test import (
    Block,
    SamplesUnderTest,
    VerifyRequest,
    block_pulses,
    sea_seconds,
    usual_pulses,
)
from cluttercast.wire import Frame, Subscription

#: How much of a paced stream is measured unless the user says. A swell or a turning antenna may take more.
_USUAL_SECONDS, _MOST_SECONDS = 15, 60
#: A late joiner gets the manifest within a few frames; ZeroMQ repeats it every 5 s besides.
_MANIFEST_WAIT_S = 6
_MANIFEST_WAIT_BYTES = 256 << 20


def streamed(request: VerifyRequest, frames: Subscription, origin: str) -> SamplesUnderTest:
    early = _until_manifest(frames, origin)
    first = early[0]
    manifest = frames.manifest if (frames.manifest or {}).get("stream") == first.stream else None
    cells = range(first.first_cell, first.first_cell + first.cells)
    samples = request.fitted_to(
        manifest,
        origin=origin,
        prf_hz=first.prf_hz,
        channels=first.channels,
        cells=cells,
        sample_rate_hz=first.sample_rate_hz,
    )
    samples.pulses = request.pulses or usual_pulses(samples.scenario, cells)
    if not request.pulses and (manifest or {}).get("pace") != "free":
        seconds = max(_USUAL_SECONDS, min(sea_seconds(samples.scenario), _MOST_SECONDS))
        samples.pulses = min(samples.pulses, max(first.pulses, round(seconds * first.prf_hz)))
    samples.quantum = first.scale if first.dtype == "ci16_le" else 0.0
    samples.numbered = True

    def blocks() -> Iterator[Block]:
        """Small frames are joined, since the meters work best on long blocks."""
        run: list[np.ndarray] = []
        start = position = first.first_pulse
        known, broken, done = manifest, False, 0
        longest = block_pulses(first.channels * first.cells)
        for frame in _all_frames(early, frames, samples):
            if frame.stream != first.stream or frame.iq.shape[1:] != first.iq.shape[1:]:
                samples.gaps += 1
                samples.notes.append("Another run took over the address, so the measurement stopped there.")
                break
            gap = frame.first_pulse != position or (frame is not first and frame.missed > 0)
            if run and (gap or position - start >= longest):
                yield Block(start, np.concatenate(run), broken=broken)
                run, start, broken = [], position, False
            if gap:
                samples.gaps += 1
                samples.lost_pulses += max(frame.first_pulse - position, 0)
                start, broken = frame.first_pulse, True
            latest = frames.manifest
            if (
                request.scenario is None
                and latest
                and latest != known
                and latest.get("stream") == first.stream
            ):
                known, samples.scenario = latest, request.scenario_for(latest)
            run.append(frame.iq[: samples.pulses - done].reshape(-1, frame.channels, frame.cells))
            done += len(run[-1])
            position = frame.first_pulse + frame.pulses
            if done == samples.pulses:
                break
        if run:
            yield Block(start, np.concatenate(run), broken=broken)

    samples.blocks = blocks()
    return samples


def _until_manifest(frames: Subscription, origin: str) -> deque[Frame]:
    first = next(frames, None)
    if first is None:
        raise RunError(f"{origin} ended before its first frame")
    early, deadline = deque([first]), time.monotonic() + _MANIFEST_WAIT_S
    while (frames.manifest or {}).get("stream") != first.stream and time.monotonic() < deadline:
        try:
            frame = frames.receive(0.1)
        except EOFError:
            break
        early += [frame] if frame else []
        if len(early) * len(first.payload) > _MANIFEST_WAIT_BYTES:
            break
    return early


def _all_frames(early: deque[Frame], frames: Subscription, samples: SamplesUnderTest) -> Iterator[Frame]:
    """A stream that stalls or fails has lost frames, but what came before is still worth judging."""
    missed = 0
    try:
        while frame := early.popleft() if early else next(frames, None):
            missed += frame.missed
            yield frame
    except RunError as error:
        samples.gaps += 1
        samples.notes.append(f"The measurement stopped early: {error}.")
        return
    if frames.counts.missed > missed:
        samples.gaps += 1
        samples.notes.append(f"The stream's last {frames.counts.missed - missed} frames were missed.")
