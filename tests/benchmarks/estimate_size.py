"""Time and peak memory of `cluttercast estimate`, from 131,072 samples to 2 GB. Needs 2 GB of disk."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.commands import CLUTTERCAST, cluttercast

ONE_LINE_LIMIT_S, LINES_LIMIT_S = 10, 60
#: Peak memory with 2 GB, over that with an eighth of it, and over the file's size.
GROWTH_LIMIT, SHARE_LIMIT = 1.25, 0.3
KEYS = ["--set", "seed=1", "--set", "noise.cnr_db=25"]


def run(folder, pulses, cells, *flags, sea="k-sea"):
    """Seconds and peak resident bytes of one estimate, start-up included."""
    recording = folder / "sea.sigmf-meta"
    size = ["--pulses", pulses, "--set", f"radar.range_cells={cells}"]
    made = cluttercast("render", sea, *KEYS, *size, "-o", recording, "--force", timeout=1800)
    if made.returncode:
        sys.exit(made.stderr)
    started = time.perf_counter()
    command = [*CLUTTERCAST, "estimate", recording, "-o", folder / "sea.toml", "--force", *flags]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, peak = time.perf_counter() - started, usage.ru_maxrss * 1024
    if status:
        sys.exit(f"estimate failed on {pulses} pulses of {cells} cells")
    name = f"{sea}, {pulses:,} pulses of {cells:,} cell(s), {pulses * cells * 8 / 2**20:,.0f} MiB"
    print(f"{name} {' '.join(flags)}: {seconds:.1f} s, peak {peak / 2**20:.0f} MiB", flush=True)
    return seconds, peak


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        good = run(folder, 131_072, 1)[0] < ONE_LINE_LIMIT_S
        good &= run(folder, 131_072, 1, "--report", sea="spiky-sea")[0] < LINES_LIMIT_S
        base = run(folder, 1 << 15, 1024)[1]
        for pulses, cells in [(1 << 18, 1024), (1 << 28, 1)]:
            peak = run(folder, pulses, cells)[1]
            good &= peak < GROWTH_LIMIT * base and peak < SHARE_LIMIT * 2**31
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
