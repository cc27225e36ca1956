"""Draws the manual's spectrograms of a clone: python docs/picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import cluttercast

DOCS = Path(__file__).parent
SHOWN = {"origin": "lower", "aspect": "auto", "cmap": "magma"}


def clone(seconds: int = 30, dwell: int = 128) -> None:
    one_line = {"speckle.doppler_hz": 55, "speckle.doppler_std_hz": 35}
    figure = Figure((11, 4.6), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for axes, title, keys in zip(
        panels, ("The clone", "Its texture with one line"), ({}, one_line), strict=True
    ):
        scenario = cluttercast.load_scenario(DOCS.parent / "examples/spiky-clone.toml", {"seed": 4, **keys})
        iq = cluttercast.ClutterSource(scenario, cells=range(1)).read(seconds * 1000)[:, 0]
        *_, power = signal.spectrogram(
            iq,
            window="blackmanharris",
            nperseg=dwell,
            noverlap=3 * dwell // 4,
            detrend=False,
            return_onesided=False,
        )
        power_db = 10 * np.log10(np.fft.fftshift(power, axes=0))
        image = axes.imshow(power_db, extent=(0, seconds, -500, 500), vmin=-26, vmax=26, **SHOWN)
        axes.set(ylabel="Doppler, Hz", title=title)
    panels[1].set(xlabel="time, s")
    figure.colorbar(image, ax=panels, label="power, dB")
    figure.savefig(DOCS / "images/clone.png", dpi=90)


clone()
