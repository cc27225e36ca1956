"""`cluttercast tap difi://HOST:PORT`: watch a DIFI stream from any sender, and record it."""

import argparse
import json
import logging
import math
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from cluttercast.cli.stopping import stop_request
from cluttercast.cli.tap_meter import say, say_status
from cluttercast.errors import InputError, RunError
from cluttercast.recording import Writer, check_recording, create_recording
from cluttercast.recording.writers.stream_sigmf import StreamWriter
from cluttercast.wire.difi.blocks import DifiBlock
from cluttercast.wire.difi.receiver import DifiReceiver, difi_address, receive_difi

log = logging.getLogger(__name__)

_POLL_S, _STATUS_EVERY_S = 0.1, 1.0
_DRAIN_S = 0.3
#: How long this thread may keep the interpreter from the one that empties the socket.
_SWITCH_S = 0.0001


class _BlockMeter:
    def __init__(self, receiver: DifiReceiver) -> None:
        self._receiver = receiver
        #: In each channel.
        self.samples = 0
        self._missed = self._gaps = self._absent = 0
        self._about: dict[str, Any] = {}
        self._shown_s, self._shown_samples = time.monotonic(), 0
        self._first_s = self._last_s = 0.0

    def add(self, block: DifiBlock, samples: int) -> None:
        self._last_s = time.monotonic()
        if not self._about:
            context = block.contexts[0]
            keys = ("sample_rate_hz", "frequency_hz", "bits", "reference_dbm")
            self._about = {"streams": block.streams, "t0_ns": block.t0_ns}
            self._about |= {key: getattr(context, key) for key in keys}
            self._shown_s = self._first_s = self._last_s
        self.samples += samples
        self._missed, self._gaps = self._missed + block.missed, self._gaps + bool(block.missed)
        self._absent += len(block.absent) * samples

    def show(self) -> None:
        now = time.monotonic()
        if now - self._shown_s < _STATUS_EVERY_S:
            return
        rate = (self.samples - self._shown_samples) / (now - self._shown_s)
        line = f"{rate / 1e6:.3g} MS/s  {_text_of(self.summary())}"
        say_status(line if self._about else f"waiting for {self._receiver.name}")
        self._shown_s, self._shown_samples = now, self.samples

    def summary(self) -> dict[str, Any]:
        own = {"missed_samples": self._missed, "gaps": self._gaps, "absent_samples": self._absent}
        seconds = self._last_s - self._first_s
        return {"samples": self.samples, **self._receiver.counts, **own, "seconds": seconds, **self._about}


def _text_of(summary: dict[str, Any]) -> str:
    always = ("samples", "packets", "lost_packets")
    faults = [
        key for key in summary if key.endswith(("_packets", "_samples", "gaps", "restarts")) and summary[key]
    ]
    return ", ".join(f"{summary[key]:,} {key.replace('_', ' ')}" for key in dict.fromkeys([*always, *faults]))


class _BlockRecorder:
    def __init__(self, path: Path | None, force: bool) -> None:
        self._path, self._force = path, force
        self._writer: Writer | None = None
        #: The sample after the last one written, its time, and what is added to the blocks' own count.
        self._next = self._next_ns = self._shift = 0
        if path:
            check_recording(path, force)

    def add(self, block: DifiBlock, samples: int) -> None:
        if self._path is None:
            return
        rate_hz = block.sample_rate_hz
        self._writer = self._writer or self._create(self._path, rate_hz)
        if block.restarted:
            # The count goes on by the clock, and by at least one, so that every format shows a break.
            self._shift = self._next + max(round((block.t0_ns - self._next_ns) * rate_hz / 1e9), 1)
        if isinstance(self._writer, StreamWriter):
            self._writer.tune(block.contexts[0].frequency_hz)
        iq, first = block.iq[:, :samples].T, block.first_sample + self._shift
        self._writer.write(iq if len(block.streams) == 1 else iq[:, :, None], first, block.t0_ns)
        self._next, self._next_ns = first + samples, block.t0_ns + round(samples * 1e9 / rate_hz)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        elif self._path:
            log.warning("no samples came, so nothing was written")

    def _create(self, path: Path, rate_hz: float) -> Writer:
        if path.suffix.lower().startswith(".sigmf"):
            return StreamWriter(path, sample_rate_hz=rate_hz, force=self._force)
        return create_recording(path, prf_hz=rate_hz, sample_rate_hz=rate_hz, force=self._force)


def _follow(
    receiver: DifiReceiver,
    args: argparse.Namespace,
    *,
    meter: _BlockMeter,
    recorder: _BlockRecorder,
    stop: threading.Event,
) -> None:
    wanted, heard_s, drain_until = args.samples or sys.maxsize, time.monotonic(), math.inf
    while meter.samples < wanted and time.monotonic() < drain_until:
        if block := receiver.receive(_POLL_S):
            if args.frames and not meter.samples:
                wanted = min(wanted, args.frames * block.packet_samples)
            samples = min(block.iq.shape[1], wanted - meter.samples)
            meter.add(block, samples)
            recorder.add(block, samples)
            heard_s = time.monotonic()
        elif time.monotonic() - heard_s > (args.timeout_s or math.inf):
            raise RunError(f"no samples came for {args.timeout_s:g} s")
        if stop.is_set():  # What has come may still be waiting for its turn.
            drain_until = min(drain_until, time.monotonic() + _DRAIN_S)
        meter.show()


def run(args: argparse.Namespace) -> int:
    if len(args.urls) > 1:
        raise InputError("tap takes one difi:// URL, and no other beside it")
    if args.save_manifest:
        raise InputError("DIFI carries no manifest; get it from the source's --http, or tap its --zmq")
    if difi_address(args.urls[0]).pulse_at is not None:
        raise InputError("tap records samples and knows no pulses, so it takes no pulse_at")
    recorder = _BlockRecorder(args.output, args.force)
    sys.setswitchinterval(_SWITCH_S)
    with stop_request() as stop, receive_difi(args.urls[0]) as receiver, closing(recorder):
        log.info("listening for DIFI on %s", receiver.name)
        meter = _BlockMeter(receiver)
        try:
            _follow(receiver, args, meter=meter, recorder=recorder, stop=stop)
        except InputError as error:
            raise RunError(f"{error}; the recording ends there") from None
        finally:
            say("", end="")
            print(json.dumps(meter.summary()) if args.json else _text_of(meter.summary()))
    return 0
