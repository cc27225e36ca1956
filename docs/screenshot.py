"""Takes the manual's picture of the scope: python docs/screenshot.py. It needs Chromium and the dev extra."""

import io
import sys
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent / "tests"))

from support.browser import chromium, opened  # noqa: E402
from support.serving import Serve  # noqa: E402

with Serve("marine", "--set", "seed=1", http=True) as source, chromium() as browser:
    source.wait_for_log("HTTP on")
    with opened(browser, f"http://127.0.0.1:{source.http_port}/") as page:
        page.wait_for_timeout(15_000)
        # With a boat in the beam, the range-Doppler map has something to mark.
        page.wait_for_event("response", lambda response: '"marks": [{"id": 0' in response.text())
        page.route("**/scope/view*", lambda _: None)
        page.wait_for_timeout(300)
        shot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
shot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1000).save(DOCS / "images/scope.png", optimize=True)
