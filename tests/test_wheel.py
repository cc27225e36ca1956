import os
import subprocess
import sys
import zipfile

import numpy as np

from support.commands import ROOT
from support.serving import Serve


def test_the_wheel_runs_its_presets_and_serves_the_page_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("cluttercast-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    code = "import cluttercast.cli.main as m; print(m.__file__); raise SystemExit(m.main())"
    # The wheel holds the checkout's sources, so the checkout's compiled kernels serve it.
    kernels = os.environ.get("NUMBA_CACHE_DIR") or str(ROOT / "source/cluttercast/synthesis/__pycache__")
    env = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": kernels}
    done = subprocess.run(
        [sys.executable, "-c", code, "render", "k-sea", "--pulses", "8", "-o", "out.npy"],
        cwd=tmp_path,
        env=os.environ | env,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert np.load(tmp_path / "out.npy").shape == (8, 1024)
    with Serve("k-sea", http=True, env=env, cwd=tmp_path) as source:
        for file in (ROOT / "source/cluttercast/service/web/page").iterdir():
            path = "/" if file.name == "index.html" else f"/scope/{file.name}"
            assert source.request("GET", path) == (200, file.read_text())
