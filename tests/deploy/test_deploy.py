"""Runs the commands that the deployment files hold, moved to loopback, free ports and a scratch folder."""

import getpass
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml

from cluttercast import ClutterSource, load_scenario, subscribe
from support.broker import Broker
from support.commands import ROOT, tool
from support.network import free_port, listening, wait_until
from support.outputs import announce, opened, packet, send, within

DEPLOY = ROOT / "deploy"
PROGRAMS = Path(sys.executable).parent
UNIT = (DEPLOY / "cluttercast.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")


class Site:
    """Stands in for a host or a container: its own folders and ports."""

    def __init__(self, folder, scenario=None):
        self.folder = folder
        self.ports = {port: free_port() for port in (5555, 8080, 1883)}
        self.url = f"tcp://127.0.0.1:{self.ports[5555]}"
        folder.mkdir(exist_ok=True)
        (folder / "scenario.toml").write_text(scenario or (DEPLOY / "scenario.toml").read_text())

    def moved(self, text):
        text = re.sub(r"\b(5555|8080|1883)\b", lambda port: str(self.ports[int(port[0])]), text)
        text = text.replace("0.0.0.0", "127.0.0.1").replace("//broker:", "//127.0.0.1:")
        text = re.sub(r"/(etc|var/lib)/cluttercast", str(self.folder), text)
        return text.replace("/opt/cluttercast/bin", str(PROGRAMS))

    def options(self, command, **variables):
        path = f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"
        return {"args": list(map(self.moved, command)), "env": {**os.environ, "PATH": path, **variables}}

    @contextmanager
    def running(self, command, **variables):
        """It must also stop cleanly on SIGTERM, as each supervisor expects."""
        with subprocess.Popen(**self.options(command, **variables)) as process:
            try:
                yield
                process.terminate()
                assert process.wait(60) == 0
            finally:
                process.kill()


def assert_is_of(frame, scenario):
    with ClutterSource(load_scenario(scenario)) as source:
        source.skip(frame.first_pulse)
        np.testing.assert_array_equal(frame.iq, source.read(frame.pulses))


def first_frame(urls):
    with subscribe(urls, 200) as frames:
        return next(frame for frame in frames if not frame.missing)


def docker_list(instruction):
    return json.loads(re.search(rf"^{instruction}\b.*?(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "cluttercast.service"
    unit.write_text(UNIT.replace("/opt/cluttercast/bin", str(PROGRAMS)))
    analyze = tool("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True, check=False)
    # An unknown key is only a warning.
    assert (verified.returncode, "cluttercast" in verified.stdout + verified.stderr) == (0, False), verified
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)


def test_the_units_command_streams_and_resumes(tmp_path):
    command = shlex.split(re.search(r"^ExecStart=(.*)", UNIT.replace("\\\n", " "), re.MULTILINE)[1])
    site, frames = Site(tmp_path), []
    for _ in range(2):
        with site.running(command):
            frames.append(first_frame(site.url))
    assert frames[0].stream == frames[1].stream
    assert_is_of(frames[1], DEPLOY / "scenario.toml")


def test_the_image_gets_what_the_build_needs_and_is_not_root():
    copied = {
        name for line in re.findall(r"^COPY (?!--)(.*) ", DOCKERFILE, re.MULTILINE) for name in line.split()
    }
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied == allowed >= {"pyproject.toml", project["readme"], "source"}
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == ["10001"]


def test_the_images_command_passes_its_health_check(tmp_path):
    site = Site(tmp_path)

    def is_healthy():
        check = subprocess.run(**site.options(docker_list("HEALTHCHECK")), capture_output=True, check=False)
        return check.returncode == 0

    assert not is_healthy()
    with site.running(docker_list("ENTRYPOINT") + docker_list("CMD")):
        assert first_frame(site.url).cells == 1024
        wait_until(is_healthy)


def test_the_compose_commands_stream_on_both_outputs(tmp_path):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service["ports"])
    site, config = Site(tmp_path), tmp_path / "mosquitto.conf"
    config.write_text(site.moved((DEPLOY / config.name).read_text()) + f"user {getpass.getuser()}\n")
    with subprocess.Popen([tool("mosquitto"), "-c", config]) as broker, ExitStack() as stack:
        stack.callback(broker.kill)
        wait_until(lambda: listening(site.ports[1883]))
        with site.running(docker_list("ENTRYPOINT") + services["source"]["command"]):
            frames = [first_frame(url) for url in (site.url, site.moved("mqtt://broker:1883/clutter"))]
    for frame in frames:
        assert_is_of(frame, DEPLOY / "scenario.toml")


def test_the_shipped_broker_holds_only_so_much_for_a_frozen_subscriber(tmp_path):
    limits = re.findall(r"^max_.*", (DEPLOY / "mosquitto.conf").read_text(), re.MULTILINE)
    with Broker(tmp_path, *limits) as broker, opened(broker.url()) as output:
        command = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-t", "clutter/status"]
        with subprocess.Popen([*command, "-t", "clutter/frame"], stdout=subprocess.PIPE) as frozen:
            try:
                announce(output)
                frozen.stdout.readline()
                frozen.send_signal(signal.SIGSTOP)
                before = psutil.Process(broker.process.pid).memory_info().rss
                send(output, *(packet(seq, 256 << 10) for seq in range(900)))
                assert output.finish(None, within(60))
                assert psutil.Process(broker.process.pid).memory_info().rss - before < 400 * (256 << 10)
            finally:
                frozen.kill()


@pytest.fixture
def cluster():
    return {item["kind"]: item for item in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}


def test_the_pods_commands_make_the_whole_scene_between_them(tmp_path, cluster):
    scenario, spec = cluster["ConfigMap"]["data"]["scenario.toml"], cluster["StatefulSet"]["spec"]
    [container] = spec["template"]["spec"]["containers"]
    variables = {entry["name"]: entry.get("value") for entry in container["env"]}
    assert {name for name, value in variables.items() if value is None} == {"POD_NAME", "START_AT"}
    del variables["NUMBA_CACHE_DIR"]  # an empty one would only make the test wait for the compiler
    variables["START_AT"] = str(int(time.time()))
    sites = [Site(tmp_path / f"cluttercast-{ordinal}", scenario) for ordinal in range(spec["replicas"])]
    with ExitStack() as pods:
        for site in sites:
            pods.enter_context(
                site.running(container["command"], **{**variables, "POD_NAME": site.folder.name})
            )
        frame = first_frame([site.url for site in sites])
    assert_is_of(frame, tomllib.loads(scenario))
