import re
import subprocess
import sys

import numpy as np

from support.commands import ROOT
from support.serving import Serve


def test_the_target_is_steered_and_seen():
    with Serve("--set=radar.pulses_per_frame=1", "--set=radar.range_cells=160", http=True) as source:
        source.wait_for_log("HTTP on")
        options = ["--stream", source.url, f"--control=127.0.0.1:{source.http_port}", "--seconds=2"]
        command = [sys.executable, ROOT / "examples/fly.py", *options]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == 0, done.stderr
        assert source.status()["changes"] == 200
    seen = np.array(re.findall(r"seen in cell (\d+)", done.stdout), int)
    assert len(seen) == 4
    assert np.ptp(seen) > 5
