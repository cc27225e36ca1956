"""What holds for one language alone: compilers, linters, and the C client's allocations."""

import json
import shutil
import subprocess

import pytest

from support.clients import JEROMQ, OCTAVE, ROOT, TYPESCRIPT, lacking, run
from support.commands import missing
from support.network import free_endpoint, wait_until

C = ROOT / "clients" / "c"


def need(client):
    if lacking(client):
        missing(lacking(client))


def test_c_sources_compile_as_cpp():
    need("c")
    flags = ["-std=c++11", "-fsyntax-only", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{C / 'include'}"]
    run("c++", *flags, "-x", "c++", *C.glob("source/*.c"))


def test_c_client_allocates_nothing_per_frame(builds, script, transport):
    need("c")
    target = {"id": 0, "cell": 1, "power": 2.0}
    with subprocess.Popen([builds.c / "drain", script.url, "0"], stdout=subprocess.PIPE) as drain:
        try:
            script.wait_for(1)
            for seq in range(500):
                script.frame(bytes(8000), seq=seq, cells=1000, targets=[target] * (seq % 3))
                if transport == "mqtt" and seq % 10 == 9:
                    # Buffers grow with the backlog, so hold that at ten frames.
                    (acks,) = script.acks.values()
                    wait_until(lambda acks=acks, seq=seq: acks[-1].get("next") == seq + 1)
            script.end(500)
            frames, missed, allocations = map(int, drain.communicate(timeout=120)[0].split()[:3])
        finally:
            drain.kill()
    assert (drain.returncode, frames, missed) == (0, 500, 0)
    # The subscriber, its link, the msgpack zone and the targets; on MQTT also the backlog and the end.
    assert 4 <= allocations <= (4 if transport == "zmq" else 4 + 11 + 1)


def test_typescript_compiles_and_passes_its_linter(builds):
    need("typescript")
    assert (builds.typescript / "index.d.ts").exists()
    run(TYPESCRIPT / "node_modules/.bin/biome", "ci", "--error-on-warnings", cwd=TYPESCRIPT)


@pytest.mark.parametrize("how", ["break", "setTimeout(() => frames.close(), 50)"])
def test_node_exits_when_the_caller_leaves(builds, script, transport, how):
    need("typescript")
    program = f"""
        const {{ subscribe }} = await import({json.dumps(str(builds.typescript / "index.js"))});
        const frames = subscribe({json.dumps(script.url)});
        for await (const frame of frames) {how};
    """
    with subprocess.Popen(["node", "--input-type=module", "-e", program], stderr=subprocess.PIPE) as node:
        try:
            script.wait_for(1)
            script.frame()
            assert node.communicate(timeout=120)[1] == b""
        finally:
            node.kill()
    assert node.returncode == 0
    if transport == "mqtt":
        (acks,) = script.acks.values()
        wait_until(lambda: acks[-1] == {"state": "left", "stream": "a", "next": 1})


def test_matlab_client_leaves_the_java_path_alone(tmp_path):
    """In MATLAB a change to it clears the caller's variables. The jar is named as from a desk: after a cd."""
    need("octave")
    (tmp_path / "my jars").mkdir()
    shutil.copy(JEROMQ, tmp_path / "my jars/jeromq.jar")
    program = f"""
        cd('{tmp_path}');
        try, cluttercast.Subscriber('{free_endpoint()}', 'Jar', 'absent.jar');
        catch problem, disp(problem.identifier); end
        cluttercast.Subscriber('{free_endpoint()}', 'Jar', 'my jars/jeromq.jar').close();
        disp(numel(javaclasspath()));
    """
    assert run(*OCTAVE, "--eval", program).split() == ["cluttercast:jeromq", "0"]


@pytest.mark.parametrize("transport", ["zmq"])
def test_matlab_client_tries_a_silent_connection_without_counting_twice(listen, script):
    """Only what is sent shows that the source's machine has gone."""
    audience = listen(script.url, only=["octave"])
    script.wait_for(1)
    news = []
    while news.count(b"\1keep-alive") < 2:
        news.append(script.socket.recv())
    assert set(news) <= {b"\1clutter/end", b"\1keep-alive", b"\0keep-alive"}
    script.end(0)
    assert audience.finish()[0].end == "complete"


def test_lock_file_names_no_registry():
    packages = json.loads((TYPESCRIPT / "package-lock.json").read_text())["packages"]
    assert packages.pop("")
    assert all("integrity" in package and "resolved" not in package for package in packages.values())
