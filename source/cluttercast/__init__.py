"""Compound-Gaussian radar clutter: fit once, generate for ever, publish and subscribe.

Names load on first use, so a subscriber never pays for the compiler or SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cluttercast._version import __version__
from cluttercast.errors import CluttercastError, InputError, RunError

if TYPE_CHECKING:
    from cluttercast.campaign import run_campaign
    from cluttercast.model.continuation import pade_continuation
    from cluttercast.model.densities import amplitude_pdf, input_pdf, texture_pdf
    from cluttercast.recording import open_recording
    from cluttercast.scenario import Scenario, load_scenario
    from cluttercast.synthesis import ClutterSource
    from cluttercast.synthesis.series import correlated_series
    from cluttercast.wire import Frame, subscribe
    from cluttercast.wire.difi.receiver import receive_difi
    from cluttercast.wire.remote import Remote

_HOMES = {
    "ClutterSource": "synthesis",
    "Frame": "wire",
    "Remote": "wire.remote",
    "Scenario": "scenario",
    "amplitude_pdf": "model.densities",
    "correlated_series": "synthesis.series",
    "input_pdf": "model.densities",
    "load_scenario": "scenario",
    "open_recording": "recording",
    "pade_continuation": "model.continuation",
    "receive_difi": "wire.difi.receiver",
    "run_campaign": "campaign",
    "subscribe": "wire",
    "texture_pdf": "model.densities",
}

__all__ = [
    "ClutterSource",
    "CluttercastError",
    "Frame",
    "InputError",
    "Remote",
    "RunError",
    "Scenario",
    "__version__",
    "amplitude_pdf",
    "correlated_series",
    "input_pdf",
    "load_scenario",
    "open_recording",
    "pade_continuation",
    "receive_difi",
    "run_campaign",
    "subscribe",
    "texture_pdf",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cluttercast' has no attribute {name!r}")
    return getattr(import_module(f"cluttercast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
