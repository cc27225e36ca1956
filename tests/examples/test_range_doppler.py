import re
import subprocess
import sys

import numpy as np
import pytest

from support.commands import ROOT
from support.difi import free_udp_port
from support.serving import Serve


def test_the_manuals_target_is_found_by_a_receiver_that_joins_late(tmp_path):
    scenario = re.search(r"```toml\n(.*?)```", (ROOT / "docs/receiver.md").read_text(), re.DOTALL)[1]
    (tmp_path / "radar.toml").write_text(scenario)
    np.save(tmp_path / "pulse.npy", np.exp(0.02j * np.arange(-50, 50) ** 2))
    address = f"127.0.0.1:{free_udp_port()}"
    with Serve("radar.toml", "--difi", f"udp://{address}", "--difi-bits=8", cwd=tmp_path) as source:
        source.wait_for_log("DIFI:")
        command = [sys.executable, ROOT / "examples/range_doppler.py", "pulse.npy", "--prf-hz=2000"]
        done = subprocess.run([*command, "--listen", address], cwd=tmp_path, capture_output=True, text=True)
    found = re.search(r"strongest: (\S+) dBm in cell 150 \(4.50 km\) at -500 Hz", done.stdout)
    assert found, done
    assert float(found[1]) == pytest.approx(-40, abs=0.5)
    assert (tmp_path / "range-doppler.png").stat().st_size > 10_000
