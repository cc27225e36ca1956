"""What a recording says about its samples, whatever its format."""

import json
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cluttercast.errors import InputError

#: Version 2 is raw samples in SigMF that version 1 would misread: a window of them, or several channels.
VERSION, LATEST = 1, 2
COMPONENTS = ("iq", "speckle", "texture")


class Gap(NamedTuple):
    """`pulses` are missing just before stored pulse `index`; 0 marks a break of unknown length."""

    index: int  # type: ignore[assignment]
    pulses: int


@dataclass
class Description:
    prf_hz: float | None = None
    component: str = "iq"
    first_pulse: int = 0
    first_cell: int = 0
    gaps: list[Gap] = field(default_factory=list)
    manifest: dict[str, Any] | None = None
    scale: float | None = None  # of one count, if the samples are stored as integers
    sample_rate_hz: float | None = None  # along a pulse, if its cells are raw fast-time samples
    frequency_hz: float | None = None  # their carrier

    def take_rates_from_manifest(self) -> None:
        """Those that are not known yet. A manifest may come from the network, and hold anything."""
        scenario = (self.manifest or {}).get("scenario") if self.component == "iq" else None
        with suppress(InputError, AttributeError):
            if isinstance(scenario, dict) and (waveform := scenario.get("waveform")):
                self.sample_rate_hz = self.sample_rate_hz or positive_number(waveform, "sample_rate_hz")
                self.frequency_hz = self.frequency_hz or positive_number(
                    scenario.get("radar", {}), "frequency_hz"
                )


def companion_path(path: Path) -> Path:
    """The SigMF metadata that notes what a .npy, or a .mat that is still growing, cannot hold."""
    return path.with_name(path.name + ".sigmf-meta")


def parse_object(text: str, what: str) -> dict[str, Any]:
    """A JSON object, or an InputError that says where the text goes wrong."""
    try:
        value = json.loads(text)
    except RecursionError:
        raise InputError(f"{what} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{what} is not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise InputError(f"{what} is not a JSON object")
    return value


def whole_number(table: dict[str, Any], key: str, default: int | None = None, least: int = 0) -> int:
    value = table.get(key)
    if value is None:
        value = default
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value < 2**63:
        raise InputError(f"{key} must be a whole number of at least {least}, not {value!r:.40}")
    return value


def positive_number(table: dict[str, Any], key: str) -> float | None:
    value = table.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= sys.float_info.max:
        raise InputError(f"{key} must be a positive number, not {value!r:.40}")
    return float(value)


def to_fields(description: Description, prefix: str = "") -> dict[str, Any]:
    """The keys that every format stores alike. Each has its own way with positions and gaps."""
    fields = {
        "version": VERSION,
        "component": description.component,
        "prf_hz": description.prf_hz,
        "sample_rate_hz": description.sample_rate_hz,
        "first_cell": description.first_cell,
        "manifest": description.manifest,
    }
    return {prefix + key: value for key, value in fields.items() if value is not None}


def from_fields(fields: dict[str, Any], prefix: str = "") -> Description:
    version = whole_number(fields, prefix + "version")
    if not VERSION <= version <= LATEST:
        raise InputError(f"it is a recording of version {version}; this Cluttercast reads 1 to {LATEST}")
    component, manifest = fields.get(prefix + "component", "iq"), fields.get(prefix + "manifest")
    if component not in COMPONENTS:
        raise InputError(f"{prefix}component must be one of {', '.join(COMPONENTS)}")
    if not isinstance(manifest, dict | None):
        raise InputError(f"{prefix}manifest must be a JSON object")
    return Description(
        prf_hz=positive_number(fields, prefix + "prf_hz"),
        sample_rate_hz=positive_number(fields, prefix + "sample_rate_hz"),
        component=component,
        first_cell=whole_number(fields, prefix + "first_cell", 0),
        manifest=manifest,
    )
