"""The direction of imports, and what the light entry points may load."""

import ast
import subprocess
import sys

import pytest

import cluttercast
from support.commands import ROOT

PACKAGE = ROOT / "source/cluttercast"
LEAVES = {"errors", "text", "forking", "_version"}
CORE = {"scenario", "model", "synthesis"}
MAY_IMPORT = {
    "scenario": set(),
    "model": {"scenario"},
    "synthesis": {"scenario", "model"},
    "wire": set(),
    "recording": {"wire"},
    "service": {*CORE, "wire", "recording"},
    "measure": {"scenario", "model"},
    "estimate": {*CORE, "recording", "measure"},
    "verify": {*CORE, "wire", "recording", "measure"},
    "sea": {"scenario", "model"},
    "campaign": CORE,
    "bench": CORE,
    "cli": {*CORE, "wire", "recording", "service", "estimate", "verify", "sea", "campaign", "bench"},
}
SOCKETS = {"zmq", "aiomqtt", "socket"}
MUST_NOT_IMPORT = {
    "scenario": {*SOCKETS, "scipy", "numba"},
    "model": {*SOCKETS, "numba"},
    "synthesis": SOCKETS,
    "wire": {"scipy", "numba", "pydantic"},
    "service": {"scipy", "numba"},
}


def imports_of(layer):
    for file in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                yield from ((file.name, [*node.module.split("."), alias.name]) for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_go_one_way(layer):
    allowed, barred = {layer, *LEAVES, *MAY_IMPORT[layer]}, {"pickle", *MUST_NOT_IMPORT.get(layer, ())}
    imports = list(imports_of(layer))
    assert imports
    assert [
        (file, path) for file, path in imports if path[0] == "cluttercast" and path[1] not in allowed
    ] == []
    assert [(file, path) for file, path in imports if path[0] in barred] == []


def test_subscribing_loads_no_compiler_and_no_scipy():
    code = "import sys, cluttercast; cluttercast.subscribe; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "cluttercast.wire" in loaded
    assert not loaded & {"scipy", "numba", "llvmlite", "matplotlib", "pydantic"}


@pytest.mark.parametrize("name", cluttercast.__all__)
def test_each_public_name_loads(name):
    assert getattr(cluttercast, name)
