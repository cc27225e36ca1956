"""A range-Doppler map from DIFI packets: python examples/range_doppler.py pulse.npy --prf-hz 2000

docs/receiver.md starts a source for it. The script uses nothing of Cluttercast, so it shows all that a
signal processor must do: read the context, place each packet by its timestamp, compress, and transform.
"""

import argparse
import socket
import struct

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

DATA, CONTEXT, PICOSECONDS, LIGHT_M_S = 0x18, 0x49, 10**12, 299_792_458


def receive(address: str, prf_hz: float, pulses: int) -> tuple[np.ndarray, int]:
    """The samples of stream 0 for that many pulses, and their rate. Those that never came are NaN."""
    host, port = address.rsplit(":", 1)
    samples = None
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        receiver.bind((host, int(port)))
        receiver.settimeout(60)
        while True:
            packet = receiver.recv(9000)
            kind, stream, seconds, fraction = struct.unpack_from(">B3xI8xIQ", packet)
            time_ps = seconds * PICOSECONDS + fraction
            if stream == 0 and kind == CONTEXT and samples is None:
                # Cluttercast stamps each context packet with the start of a pulse.
                level, rate, layout = struct.unpack_from(">h4xq16xI", packet, 70)
                start_ps, rate_hz, bits = time_ps, rate >> 20, (layout & 63) + 1
                count = 10 ** (level / 128 / 20) / 2 ** (bits - 1)
                samples = np.full(pulses * round(rate_hz / prf_hz), np.nan, np.complex64)
            elif stream == 0 and kind == DATA and samples is not None:
                first = round((time_ps - start_ps) * rate_hz / PICOSECONDS)
                if first >= len(samples):
                    return samples, rate_hz
                iq = np.frombuffer(packet, f">i{bits // 8}", offset=28).astype("f4").view("c8")
                wanted = iq[max(-first, 0) : len(samples) - first]
                samples[max(first, 0) :][: len(wanted)] = wanted * count


def range_doppler(samples: np.ndarray, waveform: np.ndarray, pulses: int) -> np.ndarray:
    """Power in dBm by Doppler and range cell, scaled so that a steady target shows its own."""
    matched = waveform.conj()[::-1] / np.linalg.norm(waveform)
    cells = signal.fftconvolve(np.nan_to_num(samples), matched)[len(waveform) - 1 :].reshape(pulses, -1)
    window = signal.windows.hann(pulses, sym=False)[:, None]
    spectra = np.fft.fftshift(np.fft.fft(cells * window, axis=0), axes=0) / window.sum()
    return 20 * np.log10(abs(spectra) + 1e-30)


def draw(power_dbm: np.ndarray, rate_hz: int, args: argparse.Namespace) -> None:
    cell_km, bin_hz = LIGHT_M_S / (2000 * rate_hz), args.prf_hz / args.pulses
    shown = power_dbm[:, : round(args.range_km / cell_km)]
    extent = (0, shown.shape[1] * cell_km, -(args.prf_hz + bin_hz) / 2, (args.prf_hz - bin_hz) / 2)
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Range (km)", ylabel="Doppler (Hz)")
    image = axes.imshow(shown, origin="lower", aspect="auto", extent=extent, vmin=np.median(shown) + 3)
    figure.colorbar(image, label="Power (dBm)")
    figure.savefig(args.output, dpi=100)
    doppler, cell = np.unravel_index(shown.argmax(), shown.shape)
    doppler_hz = (doppler - args.pulses // 2) * bin_hz
    print(f"strongest: {shown.max():.1f} dBm in cell {cell} ({cell * cell_km:.2f} km) at {doppler_hz:g} Hz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw a range-Doppler map from DIFI packets.")
    parser.add_argument("waveform", help="the pulse, as .npy")
    parser.add_argument("--prf-hz", type=float, required=True)
    parser.add_argument("--pulses", type=int, default=128)
    parser.add_argument("--range-km", type=float, default=15)
    parser.add_argument("--listen", default="127.0.0.1:4991")
    parser.add_argument("-o", "--output", default="range-doppler.png")
    args = parser.parse_args()
    samples, rate_hz = receive(args.listen, args.prf_hz, args.pulses)
    print(f"{len(samples):,} samples at {rate_hz:,} Hz, of which {np.isnan(samples).sum():,} did not come")
    draw(range_doppler(samples, np.load(args.waveform), args.pulses), rate_hz, args)
