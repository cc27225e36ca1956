"""The scope in a real Chromium."""

import http.client
import json
import math
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import pytest
from playwright.sync_api import expect

from support.browser import LAPTOP, chromium, opened
from support.network import free_port, wait_until
from support.serving import Serve
from support.streams import flags, subscribe

HOSTILE = "<img src=x onerror=alert(1)></option><b>"
#: More cells than the pictures have pixels across.
SCENE = f'seed = 3\nradar.range_cells = 2000\nchannel = [{{name = "{HOSTILE}"}}, {{power_db = -30}}]'
REFUSED = "Failed to load resource"
expect.set_options(timeout=60_000)

#: Read from a copy, since Chromium warns of a canvas that is read often.
COPY = """const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);"""
#: The middle of a target's ring, from its left and lower edges; its label is at the upper right.
RING = """canvas => {
  COPY
  const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const [xs, ys] = [[], []];
  for (let at = 0; at < data.length; at += 4)
    if (data[at] < 130 && data[at + 1] > 210 && data[at + 2] > 240 && data[at + 3] > 200) {
      xs.push((at / 4) % width);
      ys.push(Math.floor(at / 4 / width));
    }
  return xs.length ? [Math.min(...xs) + 9, Math.max(...ys) - 9] : null;
}""".replace("COPY", COPY)
#: Whether a pixel within 3 of this one has the top colour of the scale.
IS_BRIGHT = """(canvas, [x, y]) => {
  COPY
  const { data } = copy.getImageData(x - 3, y - 3, 7, 7);
  return data.some((_, at) => at % 4 == 0 && data[at] > 250 && data[at + 1] > 250 && data[at + 2] > 200);
}""".replace("COPY", COPY)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    (path := tmp_path_factory.mktemp("page") / "scene.toml").write_text(SCENE)
    with Serve(path, http=True) as running:
        running.wait_for_log("HTTP on")
        yield running


@pytest.fixture(scope="module")
def tab(source):
    with (
        chromium("--host-resolver-rules=MAP rebound.test 127.0.0.1") as browser,
        opened(browser, "about:blank") as tab,
    ):
        source.wait_for_log(f"the scope is at http://127.0.0.1:{source.http_port}/")
        yield tab


@pytest.fixture
def page(tab, source):
    tab.goto(f"http://127.0.0.1:{source.http_port}/")
    expect(tab.locator("#state")).to_have_text("streaming")
    yield tab
    tab.goto("about:blank")
    tab.complaints.clear()
    source.request("PATCH", "/scenario", {"clutter.power_db": 0, "noise": None, "target": []})


def live(source):
    values = source.request("GET", "/scope/live")[1]
    return values | {"targets": [json.loads(text) for text in values["targets"]]}


def enter(page, label, value):
    page.get_by_label(label, exact=True).first.fill(str(value))
    page.keyboard.press("Enter")


def click_for_target(page, figure, x, y):
    """The ring and the echo must both come to that pixel."""
    canvas = page.locator(f"#{figure} canvas")
    canvas.click(position={"x": x, "y": y})
    wait_until(lambda: math.dist(canvas.evaluate(RING) or (0, 0), (x, y)) < 3)
    wait_until(lambda: canvas.evaluate(IS_BRIGHT, [x, y]))


def test_the_pictures_change_on_one_screen_and_names_stay_text(page, source):
    def picture(name):
        return page.locator(f"#{name} canvas").evaluate("canvas => canvas.toDataURL()")

    expect(page.locator("#exceedance figcaption")).to_contain_text("correlated samples")
    first = {name: picture(name) for name in ("range-time", "range-doppler", "exceedance")}
    wait_until(lambda: all(picture(name) != old for name, old in first.items()))
    boxes = page.locator("canvas:visible, input:visible, select, a:visible").evaluate_all(
        "all => all.map(one => one.getBoundingClientRect().toJSON())"
    )
    assert all(box["right"] <= LAPTOP["width"] and box["bottom"] <= LAPTOP["height"] for box in boxes)
    assert page.locator("option").all_inner_texts() == [f"0: {HOSTILE}", "1"]
    assert page.locator("img").count() == 0
    with page.expect_response(lambda response: "channel=1&since=-1" in response.url) as other:
        page.get_by_label("Channel").select_option("1")
    assert other.value.json()["layout"]["channel"] == 1
    with page.expect_download() as download:
        page.get_by_text("Download manifest").click()
    assert json.loads(download.value.path().read_text())["stream"] == source.status()["stream"]
    assert (source.status()["subscribers"], page.complaints) == (0, [])


def test_a_click_places_a_target_there_and_leaves_the_others_alone(page, source):
    canvas = page.locator("#range-doppler canvas")
    size = canvas.bounding_box()
    page.get_by_label("Over clutter").fill("40")
    # The picture lies within margins of 56 and 66 pixels across, and of 8 and 34 down.
    x, y = 56 + (size["width"] - 122) * 0.75, 8 + (size["height"] - 42) * 0.8
    click_for_target(page, "range-doppler", round(x), round(y))
    (target,) = live(source)["targets"]
    assert (target["cell"], target["doppler_hz"]) == pytest.approx((1500, -300), abs=6)

    boat = {"range_m": 9000, "speed_m_s": 20}
    pulse = source.request("PATCH", "/scenario", {"target": [target, boat]})[1]["first_pulse"]
    enter(page, "Cell", 17)
    expect(page.locator("#targets li")).to_have_count(3)
    page.get_by_label("Remove target 0").press("Enter")
    expect(page.locator("#targets li")).to_have_count(2)
    assert live(source)["targets"] == [boat | {"at_pulse": pulse}, {"cell": 17, "scr_db": 40}]
    assert page.complaints == []


def test_controls_follow_the_source_and_show_its_refusals(page, source):
    source.request("PATCH", "/scenario", {"speckle.doppler_hz": -77, "noise.cnr_db": 12})
    expect(page.locator("#doppler")).to_have_value("-77")
    expect(page.locator("#cnr")).to_have_value("12")
    page.locator("#noisy").press("Space")
    enter(page, "Clutter power, dB", -6)
    wait_until(lambda: [live(source)[key] for key in ("power_db", "cnr_db")] == [-6, None])
    assert page.complaints == []
    enter(page, "Clutter power, dB", 9000)
    words = source.request("PATCH", "/scenario", {"clutter.power_db": 9000})[1]["error"]
    expect(page.locator("#answer")).to_have_text(f"Refused: {words}")
    expect(page.locator("#power")).to_have_value("-6")


def test_a_hidden_tab_stops_asking(page):
    page.evaluate("Object.defineProperty(document, 'hidden', { value: true, configurable: true })")
    page.wait_for_timeout(300)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.wait_for_timeout(600)
    assert [url for url in asked if "scope/view" in url] == []
    with page.expect_request("**/scope/view*"):
        page.evaluate("delete document.hidden")


@contextmanager
def site(port, rewrites_host):
    """Another site on loopback: a blank page at /blank, and a silent proxy of the source for the rest."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, kind, body = 200, "text/html", b"<p>"
            if self.path != "/blank":
                headers = {**self.headers, **({"Host": f"127.0.0.1:{port}"} if rewrites_host else {})}
                with closing(http.client.HTTPConnection("127.0.0.1", port)) as upstream:
                    sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                    upstream.request(self.command, self.path, sent, headers)
                    answer = upstream.getresponse()
                    status, kind, body = answer.status, answer.headers["Content-Type"], answer.read()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(body)

        do_PATCH = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_only_the_page_at_its_own_address_can_make_a_change(page, source):
    port, before = source.http_port, source.status()["changes"]
    attempt = """([url, method, mode]) => fetch(url, { method, mode, body: '{"clutter.power_db": 3}' })
      .then(response => response.status, () => "blocked")"""
    with site(port, rewrites_host=False) as keeping, site(port, rewrites_host=True) as rewriting:
        page.goto(f"{keeping}/blank")
        assert page.evaluate(attempt, [f"http://127.0.0.1:{port}/scenario", "PATCH", "cors"]) == "blocked"
        page.evaluate(attempt, [f"http://127.0.0.1:{port}/scenario", "POST", "no-cors"])
        page.set_content(f'<iframe src="http://127.0.0.1:{port}/"></iframe>')
        assert page.frames[1].locator("#power").count() == 0
        for url in (keeping, rewriting, f"http://rebound.test:{port}"):
            page.goto(url)
            enter(page, "Clutter power, dB", 3)
            expect(page.locator("#answer")).to_contain_text("control needs a token")
    assert source.status()["changes"] == before
    page.goto(f"http://localhost:{port}")
    enter(page, "Clutter power, dB", 3)
    expect(page.locator("#answer")).to_contain_text("Changed from pulse")


def test_pages_share_their_looks_and_a_frozen_one_disturbs_no_one(source):
    def look(_):
        return source.request("GET", "/scope/view")[1]["look"]

    with socket.create_connection(("127.0.0.1", source.http_port)) as frozen, ThreadPoolExecutor(8) as pages:
        frozen.sendall(b"GET /scope/view HTTP/1.1\r\n\r\n" * 500)
        first, began_s = look(0), source.status()["uptime_s"]
        with subscribe(source.url) as frames:
            asked = pages.map(look, range(40))
            seen = list(islice(frames, 8))
            assert source.status()["subscribers"] == 1
        assert first < max(*asked, look(0)) <= first + 2 + (source.status()["uptime_s"] - began_s) / 0.2
    assert [frame.seq - seen[0].seq for frame in seen] == list(range(8))


def test_it_survives_a_restart_with_another_scenario_and_a_token(page):
    port = free_port()
    with Serve("k-sea", "--http", port, "--wait-for=1") as first:
        first.wait_for_log("HTTP on")
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#state")).to_have_text("waiting")
        expect(page.locator("#range-time figcaption")).to_contain_text("no frames yet")
        first.kill()
        expect(page.locator("#trouble")).to_contain_text("does not answer")
        turning = flags({"target": [], "antenna.rpm": 60, "swell": False, "platform": False})
        with Serve(
            "marine", *turning, "--http", port, env={"CLUTTERCAST_HTTP_TOKEN": "open-sesame"}
        ) as second:
            second.http_port, asked = port, []
            page.on("request", lambda request: asked.append(request.url))
            expect(page.locator("#plan figcaption")).to_contain_text("the last turn")
            expect(page.locator("#trouble")).to_be_hidden()
            enter(page, "Range, m", 500)
            expect(page.locator("#answer")).to_contain_text("Refused: send the token")
            enter(page, "Token", "open-sesame")
            page.get_by_label("Over clutter").fill("45")
            size = page.locator("#plan canvas").bounding_box()
            click_for_target(page, "plan", round(size["width"] / 2 - 120), round(size["height"] / 2 + 120))
            (boat,) = live(second)["targets"]
            # The rim, at 2,546 m, is 38 pixels inside the canvas.
            range_m = 2546 * math.hypot(120, 120) / (size["width"] / 2 - 38)
            assert (boat["range_m"], boat["azimuth_deg"]) == pytest.approx((range_m, 225), rel=0.02)
            stored = page.evaluate(
                "JSON.stringify([location.href, localStorage, sessionStorage, document.cookie])"
            )
        assert "sesame" not in "".join([second.log, stored, *asked])
        assert [words for words in page.complaints if REFUSED not in words] == []
