"""25 MS/s over DIFI in real time on loopback, with none lost.

The receiver shares no code with the product: it takes one datagram at a time, and checks that each
timestamp follows on from the last. --receiver tap has `cluttercast tap` listen instead, and --receiver
inject puts a second `serve`, which adds its own clutter, between the two.
"""

import argparse
import json
import socket
import struct
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.commands import CLUTTERCAST
from support.difi import PS, free_udp_port
from support.serving import Serve
from support.streams import flags

PRF_HZ, PULSES = 2500, 25
_HEAD = struct.Struct(">B15xIQ")


def count_packets(receiver, rate_hz):
    """Samples, breaks in time and seconds, from the first packet until silence."""
    buffer, packets, breaks, origin_ps, first_s, last_s, index = bytearray(9000), 0, 0, None, 0, 0, 0
    receiver.recv(1, socket.MSG_PEEK)
    # Python's own time-out would cost a second system call for each packet.
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 2, 0))
    try:
        while size := receiver.recv_into(buffer):
            kind, seconds, fraction = _HEAD.unpack_from(buffer)
            if kind == 0x18:
                time_ps, samples, last_s = seconds * PS + fraction, (size - 28) // 4, time.perf_counter()
                if origin_ps is None:
                    origin_ps, first_s = time_ps, last_s
                if time_ps != origin_ps + index * PS // rate_hz:
                    breaks, index = breaks + 1, round((time_ps - origin_ps) * rate_hz / PS)
                packets, index = packets + 1, index + samples
    except BlockingIOError:
        return packets * samples, breaks, last_s - first_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=25e6)
    parser.add_argument("--receiver", choices=("plain", "tap", "inject"), default="plain")
    parser.add_argument(
        "--default-buffer", action="store_true", help="leave the plain receiver's buffer small"
    )
    parser.add_argument("--record", help="tap's output file")
    args, more = parser.parse_known_args()
    rate_hz, frames = int(args.rate), round(args.seconds * PRF_HZ / PULSES)
    wanted, port = frames * PULSES * rate_hz // PRF_HZ, free_udp_port()
    scene = {"waveform.sample_rate_hz": rate_hz, "waveform.bandwidth_hz": rate_hz / 2, "radar.prf_hz": PRF_HZ}
    scene |= {"radar.pulses_per_frame": PULSES, "radar.range_cells": rate_hz // PRF_HZ, "noise.cnr_db": 30}
    options = [*flags(scene), "--frames", frames, *more]
    with ExitStack() as stack:
        if args.receiver == "tap":
            command = [*CLUTTERCAST, "tap", f"difi://127.0.0.1:{port}", f"--samples={wanted}", "--json"]
            command += ["--timeout-s=10", *(["-o", args.record] if args.record else [])]
            tap = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            )
            tap.stderr.readline()
        else:
            receiver = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            if not args.default_buffer:
                receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
            receiver.bind(("127.0.0.1", port))
        if args.receiver == "inject":
            onward, port = f"udp://127.0.0.1:{port}", free_udp_port()
            injector = stack.enter_context(
                Serve(*options, "--difi", onward, f"--inject-from=difi://127.0.0.1:{port}")
            )
            injector.wait_for_log("listening")
        source = stack.enter_context(Serve(*options, "--difi", f"udp://127.0.0.1:{port}"))
        process = psutil.Process(source.process.pid)
        if args.receiver == "tap":
            summary = json.loads(tap.communicate()[0])
            samples, breaks, seconds = summary["samples"], summary["gaps"], summary["seconds"]
        else:
            samples, breaks, seconds = count_packets(receiver, rate_hz)
        busy_s = sum(process.cpu_times()[:2])
        assert source.wait() == 0, source.log
    print(source.log.splitlines()[-1], injector.log if args.receiver == "inject" else "")
    print(f"{samples:,} of {wanted:,} samples in {seconds:.2f} s, with {breaks} breaks in time")
    print(f"the source used {busy_s:.1f} s of processor time, its start included")
    targets = {"none lost": samples == wanted and not breaks, "real time": seconds < args.seconds + 0.25}
    for name in (name for name, met in targets.items() if not met):
        print(f"MISSED: {name}")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
