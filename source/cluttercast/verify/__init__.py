"""Measures a scenario, a recording or a live stream against theory.

Data flows: origins → meters → checks → result → page. `verifying` picks the origin, whose blocks of pulses
the meters sum up. At the end each meter compares its sums with `theory`, and gives its checks.
"""

from cluttercast.verify.checks import Check
from cluttercast.verify.result import Verification
from cluttercast.verify.verifying import verify

__all__ = ["Check", "Verification", "verify"]
