"""The Python subscriber's driver; see README.md."""

import json
import sys
import time
from pathlib import Path

from cluttercast.errors import InputError, RunError
from cluttercast.wire import subscribe

KEYS = "stream dtype seq first_pulse first_cell pulses channels cells scale prf_hz t0_ns missed restarted"
TARGET_KEYS = "id cell first_pulse pulses doppler_hz scr_db swerling power"


def main(url, samples, hold_after, gate, queue_bytes, timeout_ms):
    try:
        frames = subscribe(url, timeout_s=int(timeout_ms) / 1000, queue_bytes=int(queue_bytes))
    except InputError as refusal:
        return {"error": str(refusal), "counts": None}
    error = None
    with frames, open(samples, "wb") as file:
        try:
            for frame in frames:
                file.write(frame.iq.tobytes())
                line = {key: getattr(frame, key) for key in KEYS.split()}
                line["targets"] = [[target[key] for key in TARGET_KEYS.split()] for target in frame.targets]
                first = frame.targets[0] if frame.targets else {}
                line["further"] = [frame.header.get("azimuth_deg", -1), first.get("range_m", -1)]
                print(json.dumps(line), flush=True)
                while frames.counts.frames == int(hold_after) and not Path(gate).exists():
                    time.sleep(0.02)
        except (InputError, RunError) as problem:
            error = str(problem)
    n = frames.counts
    counts = [n.frames, n.missed, n.repeated, n.malformed, n.restarts]
    return {"end": frames.end, "error": error, "counts": counts, "manifest": json.dumps(frames.manifest)}


print(json.dumps(main(*sys.argv[1:])))
