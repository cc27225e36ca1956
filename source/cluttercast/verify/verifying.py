"""Takes the samples from wherever the caller says, and runs them past the meters."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from numbers import Integral
from typing import Any

from tqdm import tqdm

from cluttercast.errors import InputError
from cluttercast.recording import Recording
from cluttercast.scenario import Scenario
from cluttercast.scenario.seeds import seeded
from cluttercast.verify.meters.panel import Panel
from cluttercast.verify.origins.generated import generated, generated_raw
from cluttercast.verify.origins.recorded import opened, recorded
from cluttercast.verify.origins.streamed import streamed
from cluttercast.verify.origins.under_test import SamplesUnderTest, VerifyRequest
from cluttercast.verify.raw.panel import RawPanel
from cluttercast.verify.result import Verification
from cluttercast.wire import subscribe
from cluttercast.wire.address import without_credentials

_MAX_PULSES = 1 << 48
#: Room for the frames that arrive while the model is fitted.
_QUEUE_BYTES = 256 << 20


def verify(
    scenario: Any = None,
    samples: str | os.PathLike[str] | Recording | Sequence[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    pulses: int | None = None,
    cells: range | None = None,
    threads: int = 1,
    timeout_s: float = 30.0,
    progress: bool = False,
) -> Verification:
    """Measure samples against the theory of `scenario`, which is whatever `load_scenario` takes.

    `samples` is a recording or its path, a stream's URL, or the URLs of its shards; left out, they are
    generated, for `cells` and with `threads`. With no scenario, that of their manifest is taken.
    """
    if pulses is not None and not (isinstance(pulses, Integral) and 1 <= pulses <= _MAX_PULSES):
        raise InputError(f"pulses must be a whole number from 1 to {_MAX_PULSES:,}, not {pulses!r}")
    if cells is not None and samples is not None:
        raise InputError("--cells is for generated samples; a recording or a stream brings its own")
    request = VerifyRequest(scenario, overrides or {}, pulses)
    if scenario is not None:
        request = VerifyRequest(request.scenario_for(None), {}, pulses)
    with ExitStack() as stack:
        if samples is None:
            if (asked := seeded(request.scenario_for(None))).waveform:
                found = generated_raw(asked, request.pulses, cells, threads)
                plain = VerifyRequest(asked, _without_waveform(asked), request.pulses)
                return _judge(found, progress, scene=_judge(generated(plain, None, threads), progress))
            found = generated(VerifyRequest(asked, {}, pulses), cells, threads)
        elif isinstance(samples, Recording):
            found = recorded(request, samples)
        elif isinstance(samples, os.PathLike) or (isinstance(samples, str) and not is_url(samples)):
            found = recorded(request, stack.enter_context(opened(request, samples)))
        else:
            urls = [samples] if isinstance(samples, str) else list(samples)
            frames = stack.enter_context(subscribe(urls, timeout_s, queue_bytes=_QUEUE_BYTES))
            found = streamed(request, frames, ", ".join(map(without_credentials, urls)))
        return _judge(found, progress)


def _without_waveform(scenario: Scenario) -> dict[str, Any]:
    """The waveform fixes where the cells lie, and waves and targets in metres need them to stay there."""
    return {"waveform": None, "radar.cell_m": scenario.cell_m, "radar.first_range_m": scenario.first_range_m}


def is_url(text: str) -> bool:
    return re.match(r"\w+://", text) is not None


def _judge(samples: SamplesUnderTest, progress: bool, scene: Verification | None = None) -> Verification:
    is_raw = samples.has_iq and samples.scenario.waveform is not None
    panel = RawPanel(samples, scene) if is_raw else Panel(samples)
    with tqdm(
        total=samples.pulses + samples.more_texture,
        unit=" pulses",
        leave=False,
        disable=None if progress else True,
    ) as bar:
        for block in samples.blocks:
            panel.add(block)
            bar.update(len(block))
    return panel.result()
