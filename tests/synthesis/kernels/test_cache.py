"""Nothing that befalls the compiled kernels on disk changes a result or stops a start."""

import ast
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numba.core import config
from numba.core.codegen import JITCPUCodegen

from cluttercast.synthesis.kernels import cache as kernel_cache
from cluttercast.synthesis.kernels.compiling import kernel

SYNTHESIS = Path(kernel_cache.__file__).parents[1]
#: It shows in the machine code as these eight bytes.
CONSTANT = 0x1122334455667788


def masked(value):
    return value ^ CONSTANT


def start():
    """Call a kernel as a new process would, and tell where its code came from."""
    compiled = kernel(masked)
    assert compiled(1) == 1 ^ CONSTANT
    return "disk" if compiled.stats.cache_hits else "compiler"


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The folder that the user chose, the package's, and the user's own."""
    chosen, package, home = (tmp_path / name for name in ("chosen", "package", "home"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(chosen))
    monkeypatch.setattr(config, "CACHE_DIR", str(chosen))
    monkeypatch.setattr(kernel_cache, "_SYNTHESIS", package)
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: str(home))
    kernel_cache._warn_once.cache_clear()
    yield chosen, package, home
    monkeypatch.undo()
    config.reload_config()


@pytest.fixture
def entry(places):
    assert [start(), start()] == ["compiler", "disk"]
    (path,) = places[0].rglob("*.nbc")
    return path


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        lambda content: b"",
        lambda content: bytes(len(content)),
        lambda content: content.replace(CONSTANT.to_bytes(8, "little"), bytes(8)),
    ],
    ids=["cut short", "empty", "zeroed", "other machine code"],
)
def test_a_damaged_entry_is_compiled_afresh_and_repaired(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert [start(), start()] == ["compiler", "disk"]


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_no_flipped_bit_is_loaded(entry, place, bit):
    content = bytearray(entry.read_bytes())
    content[int(place * len(content))] ^= 1 << bit
    entry.write_bytes(content)
    assert start() == "compiler"


def test_a_sound_entry_under_another_name_is_not_loaded(entry):
    kernel(masked)(np.int32(1))
    (other,) = set(entry.parent.iterdir()) - {entry}
    other.replace(entry)
    assert start() == "compiler"


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "0.1"),
        (llvmlite, "__version__", "0.1"),
        (np, "__version__", "2.0.99"),
        (JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor")),
    ],
    ids=["Numba", "llvmlite", "NumPy", "processor"],
)
def test_each_toolchain_and_processor_has_its_own_entries(entry, owner, name, value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, value)
        assert [start(), start()] == ["compiler", "disk"]
    assert start() == "disk"


def test_the_oldest_toolchains_are_removed(entry):
    root = entry.parents[1]
    for day in range(20):
        shutil.copytree(entry.parent, root / str(day))
        os.utime(root / str(day), (86400 * day, 86400 * day))
    entry.unlink()
    start()
    assert {path.name for path in root.iterdir()} == {entry.parent.name, *map(str, range(13, 20))}


def test_a_file_in_a_folders_place_sends_the_entries_to_the_next(places, caplog):
    for blocked, used in pairwise(places):
        shutil.rmtree(blocked, ignore_errors=True)
        blocked.touch()
        assert [start(), start()] == ["compiler", "disk"]
        assert list(used.rglob("*.nbc"))
    assert not caplog.messages


def test_without_any_folder_or_a_home_it_compiles_and_says_so_once(places, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: "~/.cache/numba")
    for blocked in places[:2]:
        blocked.touch()
    assert [start(), start()] == ["compiler", "compiler"]
    assert ["NUMBA_CACHE_DIR" in message for message in caplog.messages] == [True]
    assert set(tmp_path.iterdir()) == set(places[:2])


def test_a_read_only_folder_is_still_read(entry, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)  # Permissions do not hold root.
    assert start() == "disk"


def test_an_entry_that_cannot_be_read_or_replaced_stops_nothing(entry, caplog):
    entry.unlink()
    entry.mkdir()
    assert start() == "compiler"
    assert str(entry.parent) in caplog.text


def test_a_full_disk_stops_nothing_and_is_left_no_stub(places, caplog):
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, hard))
    try:
        assert start() == "compiler"
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert "File too large" in caplog.text
    assert not list(places[0].rglob("*.nbc"))


PROGRAM = """
import os
from cluttercast.model.scores import CEILING
from cluttercast.synthesis.kernels.compiling import kernel

def ceiling():
    return CEILING

def start():
    compiled = kernel(ceiling)
    os.write(1, repr((compiled(), len(compiled.stats.cache_hits))).encode() + b"\\n")

children = []
for _ in range(3):
    children.append(os.fork())
    if not children[-1]:
        start()
        os._exit(0)
assert [os.waitpid(child, 0)[1] for child in children] == [0, 0, 0]
start()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_starts_at_once_share_entries_until_a_module_that_kernels_use_changes(tmp_path):
    shutil.copytree(SYNTHESIS.parent, tmp_path / "cluttercast", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def starts():
        command = [sys.executable, "-B", "-c", PROGRAM]
        lines = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
        *together, (later, hits) = map(ast.literal_eval, lines)
        assert hits == 1
        return {later, *(value for value, _ in together)}

    assert starts() == {1e30}
    scores = tmp_path / "cluttercast/model/scores.py"
    before = scores.stat()
    scores.write_bytes(scores.read_bytes().replace(b"CEILING = 1e30", b"CEILING = 1e29"))
    os.utime(scores, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert starts() == {1e29}
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


def test_every_module_that_compiled_code_draws_on_is_watched():
    """Functions with Numba's decorators, and the constants beside them, name nothing from anywhere else."""
    drawn_on = set()
    for path in SYNTHESIS.rglob("*.py"):
        body = ast.parse(path.read_bytes()).body
        compiled = [node for node in body if isinstance(node, ast.FunctionDef) and node.decorator_list]
        constants = [node for node in body if compiled and isinstance(node, ast.Assign)]
        nodes = (node for top in compiled + constants for node in ast.walk(top))
        names = {node.id for node in nodes if isinstance(node, ast.Name)}
        for node in body:
            ours = isinstance(node, ast.ImportFrom) and node.module.startswith("cluttercast")
            if ours and any((alias.asname or alias.name) in names for alias in node.names):
                drawn_on.add(Path(find_spec(node.module).origin))
    assert {"streams.py", "scores.py"} <= {path.name for path in drawn_on}
    assert drawn_on <= set(kernel_cache.SOURCES)
