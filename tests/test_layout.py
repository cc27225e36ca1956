"""The tree: its packages, the direction of imports, its names, and what light entry points may load."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

import cluttercast
from support.commands import ROOT

PACKAGE = ROOT / "source/cluttercast"
LEAVES = {"errors", "text", "forking", "_version"}
CORE = {"scenario", "model", "synthesis"}
MAY_IMPORT = {
    "scenario": {"recording"},
    "model": {"scenario"},
    "synthesis": {"scenario", "model"},
    "wire": set(),
    "recording": {"wire"},
    "service": {*CORE, "wire", "recording", "measure", "scope"},
    "scope": {"model", "measure"},
    "measure": {"scenario", "model"},
    "estimate": {*CORE, "recording", "measure"},
    "verify": {*CORE, "wire", "recording", "measure"},
    "sea": {"scenario", "model"},
    "campaign": CORE,
    "bench": CORE,
    "picture": {*CORE, "measure"},
    "cli": {
        *CORE,
        "wire",
        "recording",
        "service",
        "estimate",
        "verify",
        "sea",
        "campaign",
        "bench",
        "picture",
    },
}
SOCKETS = {"zmq", "aiomqtt", "socket"}
MUST_NOT_IMPORT = {
    "scenario": {*SOCKETS, "scipy", "numba"},
    "model": {*SOCKETS, "numba"},
    "synthesis": SOCKETS,
    "scope": {*SOCKETS, "http"},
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


def name_of(file):
    parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


MODULES = {name_of(file): ast.parse(file.read_text()) for file in PACKAGE.rglob("*.py")}


def imported_by(node):
    """Our modules that the code imports when it runs, even from within a function."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module in MODULES:
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imported_by(child)


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({name: set(imported_by(tree)) for name, tree in MODULES.items()}).static_order()
    assert set(order) == set(MODULES)


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for name, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(name)
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}


def test_no_arguments_are_grouped_only_to_be_unpacked():
    groupings = [
        (name, node.lineno)
        for name, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Starred) and isinstance(node.value, ast.Tuple)
    ]
    assert groupings == []


def test_only_the_kernels_and_the_random_streams_are_compiled():
    for name, tree in MODULES.items():
        decorators = {
            ast.unparse(decorator)
            for node in ast.walk(tree)
            if isinstance(node, ast.FunctionDef)
            for decorator in node.decorator_list
        }
        if decorators & {"kernel", "inlined", "intrinsic"}:
            assert name.startswith(("cluttercast.synthesis.kernels.", "cluttercast.synthesis.streams"))


def test_the_service_shows_its_parts():
    parts = {path.parent.name for path in PACKAGE.glob("service/*/__init__.py")}
    assert parts == {"outputs", "inputs", "checkpoint", "web"}


def test_the_tests_mirror_the_source():
    beside_the_source = {".", "clients", "deploy", "examples"}
    tests = ROOT / "tests"
    folders = {file.parent.relative_to(tests).as_posix() for file in tests.rglob("test_*.py")}
    assert {folder for folder in folders - beside_the_source if not (PACKAGE / folder).is_dir()} == set()
    assert set(MAY_IMPORT) <= {folder.partition("/")[0] for folder in folders}


def test_the_manual_shows_every_folder():
    shown = set((ROOT / "docs/development.md").read_text().split())
    folders = [*PACKAGE.glob("*/__init__.py"), *PACKAGE.glob("*/*/__init__.py")]
    assert {f"{path.parent.name}/" for path in folders} - shown == set()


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
