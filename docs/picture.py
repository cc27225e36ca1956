"""Draws the manual's pictures: python docs/picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import cluttercast

DOCS = Path(__file__).parent
SHOWN = {"origin": "lower", "aspect": "auto", "cmap": "magma"}


def scene(seconds: int = 40, dwell: int = 128) -> None:
    source = cluttercast.ClutterSource(cluttercast.load_scenario("scene", {"seed": 7}))
    window = np.hanning(dwell)[:, None] / np.sqrt((np.hanning(dwell) ** 2).sum())
    blocks = (source.read(dwell) for _ in range(seconds * 1000 // dwell))
    spectra = np.array(
        [np.abs(np.fft.fft(block * window, axis=0)).astype(np.float32) ** 2 for block in blocks]
    )

    figure = Figure((11, 3.2), layout="constrained")
    over_time, over_doppler = figure.subplots(1, 2, sharex=True)
    over_time.imshow(
        10 * np.log10(spectra.mean(axis=1)), extent=(0, 1024, 0, seconds), vmin=-22, vmax=10, **SHOWN
    )
    doppler_db = 10 * np.log10(np.fft.fftshift(spectra[:4].mean(axis=0), axes=0))
    over_doppler.imshow(doppler_db, extent=(0, 1024, -500, 500), vmin=-34, vmax=20, **SHOWN)
    over_time.set(xlabel="range cell", ylabel="time, s", title="Intensity")
    over_doppler.set(xlabel="range cell", ylabel="Doppler, Hz", title="Range-Doppler")
    figure.savefig(DOCS / "images/scene.png", dpi=90)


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


scene()
clone()
