"""Measures a scenario, a recording or a live stream against theory.

`samples` and `live` yield blocks of pulses. `measuring` cuts them into pieces and shows each to the meters,
which keep sums of a bounded size: those of one channel through `channel`, and itself those that look across
cells and channels. At the end each meter compares its sums with `theory`, within limits from `batches`.
"""

from cluttercast.verify.measuring import verify
from cluttercast.verify.result import Check, Verification

__all__ = ["Check", "Verification", "verify"]
