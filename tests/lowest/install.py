"""Makes .venv/lowest: each dependency at the lowest version that pyproject.toml allows."""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / ".venv/lowest"
PYTHON = FOLDER / "bin/python"
#: The pins that are installed, written last.
RECORD = FOLDER / "pins.txt"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def on_lowest_python():
    """The old releases have no wheels for later ones."""
    return PROJECT["requires-python"] == f">={sys.version_info.major}.{sys.version_info.minor}"


def pins():
    """One `name==version` for each dependency. A line with a marker only narrows another."""
    for requirement in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]):
        if not requirement.marker:
            bounds = [each.version for each in requirement.specifier if each.operator == ">="]
            assert len(bounds) == 1, f"{requirement} needs a lower bound"
            extras = f"[{','.join(sorted(requirement.extras))}]" if requirement.extras else ""
            yield f"{requirement.name}{extras}=={bounds[0]}"


def is_installed():
    return RECORD.exists() and RECORD.read_text().split() == list(pins())


if __name__ == "__main__" and on_lowest_python() and not is_installed():
    venv.create(FOLDER, clear=True, symlinks=True)
    # Few of the modules are ever imported, so compiling them all would take longer than it saves.
    options = ["--quiet", "--no-compile", "--only-binary", ":all:"]
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", PYTHON, "install", *options, *pins()], check=True
    )
    RECORD.write_text("\n".join(pins()))
