"""What pyproject.toml allows can be installed, and works."""

import ast
import os
import subprocess
import sys
from importlib.metadata import packages_distributions, version

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from lowest import install
from support.commands import ROOT, missing

REQUIREMENTS = list(map(Requirement, install.PROJECT["dependencies"]))


def test_the_lowest_allowed_versions_work(broker, tmp_path):
    if not install.on_lowest_python():
        pytest.skip("the lowest versions have wheels only for the lowest Python")
    if not install.is_installed():
        missing(".venv/lowest (run make test)")
    done = subprocess.run(
        [install.PYTHON, ROOT / "tests/lowest/smoke.py", broker.url()],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": f"{ROOT / 'source'}:{ROOT / 'tests'}"},
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stderr


def test_the_dependencies_are_what_the_package_imports():
    modules = set()
    for path in (ROOT / "source").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                modules |= {name.partition(".")[0] for name in names}
    # Numba and Pydantic each pin their own core, and only `bench` looks for GNU Radio.
    modules -= {*sys.stdlib_module_names, "cluttercast", "llvmlite", "pydantic_core", "gnuradio"}
    owners = packages_distributions()
    imported = {canonicalize_name(owners[module][0]) for module in modules}
    # paho is reached through aiomqtt, and listed for its bounds.
    assert imported | {"paho-mqtt"} == {canonicalize_name(requirement.name) for requirement in REQUIREMENTS}


def numba_versions(system, machine):
    allowed = SpecifierSet()
    for each in REQUIREMENTS:
        applies = not each.marker or each.marker.evaluate(
            {"sys_platform": system, "platform_machine": machine}
        )
        if each.name == "numba" and applies:
            allowed &= each.specifier
    return allowed


def test_numba_is_held_to_series_that_exist_and_that_have_wheels():
    assert list(numba_versions("darwin", "x86_64").filter(["0.62.1", "0.63.0"])) == ["0.62.1"]
    for platform in [("darwin", "arm64"), ("linux", "x86_64"), ("win32", "AMD64")]:
        assert list(numba_versions(*platform).filter([version("numba"), "0.99"])) == [version("numba")]
