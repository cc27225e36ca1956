"""Other ways of making samples, to compare the generator with."""

import shutil
import subprocess
import sys

import numpy as np
from scipy import signal

from cluttercast.bench.timing import Job
from cluttercast.model.continuation import pade_continuation
from cluttercast.model.speckle import speckle_filter

_GNU_RADIO = """
import sys, time
from gnuradio import analog, blocks, gr
count, graph = int(sys.argv[1]), gr.top_block()
noise = analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, 1)
graph.connect(noise, blocks.head(gr.sizeof_gr_complex, count), blocks.null_sink(gr.sizeof_gr_complex))
start = time.perf_counter()
graph.run()
print(count / (time.perf_counter() - start))
"""


def white_noise(pulses: int, cells: int) -> Job:
    """NumPy's quickest way to white complex64 noise."""
    generator = np.random.default_rng(1)
    return lambda: generator.standard_normal((pulses, 2 * cells), np.float32).view(np.complex64).size


def memory_copy(pulses: int, cells: int) -> Job:
    block = np.ones((pulses, cells), np.complex64)
    return lambda: block.copy().size


def paper_steps(pulses: int, cells: int, width: float) -> Job:
    """The paper's Example 1 as written: 17 Poisson and gamma variates a sample, and speckle at the PRF."""
    generator, terms = np.random.default_rng(1), pade_continuation("paper-1", 16, 17)
    design = speckle_filter(width)
    reach = design.hop * design.taps // 2
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (design.width * design.hop)) ** 2)
    kernel /= np.sqrt(2 * (kernel**2).sum())
    states = [np.zeros((2, cells)), np.zeros((len(kernel) - 1, cells), complex)]

    def job() -> int:
        inputs = sum(
            generator.gamma(generator.poisson(rate, (pulses, cells)), 1 / a)
            for rate, a in zip(terms.residues.real, terms.a.real, strict=True)
        )
        texture, states[0] = signal.lfilter([1], [1, -0.9, 0.1], inputs, axis=0, zi=states[0])
        noise = generator.standard_normal((pulses, 2 * cells)).view(complex)
        speckle, states[1] = signal.lfilter(kernel, [1], noise, axis=0, zi=states[1])
        return int((np.sqrt(texture) * speckle).astype(np.complex64).size)

    return job


def gnu_radio_rate(seconds: float) -> float | None:
    """The rate of GNU Radio's Gaussian noise source, or None where no Python has GNU Radio."""
    for python in dict.fromkeys([sys.executable, shutil.which("python3"), "/usr/bin/python3"]):
        try:
            command = [python or "", "-I", "-c", _GNU_RADIO, str(int(3e7 * seconds) + 1)]
            return float(
                subprocess.run(command, capture_output=True, timeout=30 + 30 * seconds, check=True).stdout
            )
        except (OSError, ValueError, subprocess.SubprocessError):
            continue
    return None
