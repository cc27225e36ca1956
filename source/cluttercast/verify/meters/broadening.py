"""The spectrum's width against the textbook sum: the lines' own, the antenna's turn and the platform's."""

from dataclasses import replace

import numpy as np

from cluttercast.verify.checks import TOO_FEW, Check, Curve, Sketch, judged
from cluttercast.verify.meters.batches import Mix
from cluttercast.verify.theory import Theory

BROADENING = "scan broadening"
#: A pass takes limits that would show a beam 25% wider, which leaves this share of the added width.
_SHOWN = 0.8
#: A width is seldom known better than this share of it, however long the run.
_FINEST = 0.02


def steady_width(theory: Theory) -> float:
    """What the beam adds to every line at every bearing, in turns a pulse."""
    beam = theory.sweep.beam
    hertz = beam.scan_std_hz if theory.sweep.turns else beam.motion_std_hz(beam.geometry.azimuth_deg(0))
    return float(hertz) / theory.prf_hz


def is_broadened(theory: Theory) -> bool:
    return steady_width(theory) > 1e-12


def own_widths(theory: Theory) -> np.ndarray:
    """Of the lines, before the beam widens them."""
    return np.sqrt(np.maximum(theory.lines.widths**2 - steady_width(theory) ** 2, 0))


def broadening(width: Check, theory: Theory, mix: Mix, sketch: Sketch) -> Check:
    """From the check of the Doppler width, which is that at the bearing where the lines are narrowest."""
    if width.curve is None:
        return replace(width, name=BROADENING, excused=True)
    widths, weights = mix.widths()
    swept = np.sqrt(mix.table()[2] @ weights @ widths**2)
    added, powers, hertz = np.hypot(steady_width(theory), swept), theory.lines.powers, theory.prf_hz
    own, less, whole = (hertz * powers @ np.hypot(own_widths(theory), n * added) for n in (0, _SHOWN, 1))
    found = width.curve
    more = max(whole**2 - found.expected[0] ** 2, 0)
    measured, low, high = (
        np.sqrt(column[0] ** 2 + more) for column in (found.measured, found.low, found.high)
    )
    slight = less > (1 - _FINEST) * whole
    why = "the beam adds too little to the lines' own width" if slight else TOO_FEW
    if width.excused and width.note and not slight:
        why = "the width is not known well enough to show a beam 25% wider"
    check = judged(
        BROADENING,
        Curve.of(measured, expected=whole, low=min(low, whole), high=max(high, whole)),
        sharp=low > less,
        note=f"{own:.4g} Hz of its own and {added * hertz:.4g} Hz from the beam, added in squares",
        unit="Hz",
        why=why,
        excused=why != TOO_FEW,
    )
    return replace(check, sketch=sketch)
