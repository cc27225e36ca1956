"""Each target's power and Doppler after a matched filter, where the truth says that its echo starts."""

from typing import Any

import numpy as np

from cluttercast.verify.checks import Check
from cluttercast.verify.meters.target_truth import TargetMeter
from cluttercast.verify.raw.theory import RawPiece, RawTheory


class MatchedTargets:
    def __init__(self, theory: RawTheory, *, seeded: bool) -> None:
        self._theory, self._meter = theory, TargetMeter(theory.scene, seeded=seeded, prefix="raw ")
        #: The clutter's power out of the filter, for each sample of an interval.
        self._clutter = theory.fast.spread(theory.cell_powers, theory.sidelobes**2)

    def add(self, piece: RawPiece, truth: list[dict[str, Any]]) -> None:
        """`truth` is that of the rows whose echoes end within the piece."""
        theory, window, length = self._theory, self._theory.window, len(self._theory.pulse)
        stream, noise = piece.iq.ravel(), theory.powers(piece.setting)[1]
        runs_on = len(window) == theory.fast.interval and len(piece.iq) > 1
        number, cell, power = (
            np.array([(t["id"], t["cell"], t["power"]) for t in piece.truth]).reshape(-1, 3).T
        )
        for entry in truth:
            start = entry["echo_cell"] - window.start
            if start < 0 or (start + length > len(window) and not runs_on):
                continue
            rows = entry["first_pulse"] - piece.first_pulse + np.arange(entry["pulses"])
            echoes = stream[(rows * len(window) + start)[:, None] + np.arange(length)]
            sidelobes = theory.sidelobes.take(cell.astype(int) - entry["cell"], mode="wrap")
            self._meter.take(
                entry,
                echoes @ theory.pulse.conj(),
                piece.setting,
                clutter=self._clutter[entry["echo_cell"]] * piece.setting.gain**2,
                noise=noise,
                leak=float(np.sum(np.sqrt(power) * sidelobes, where=number != entry["id"])),
            )

    def checks(self) -> list[Check]:
        return self._meter.checks()
