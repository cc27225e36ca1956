import numpy as np
from scipy import signal

from cluttercast.measure.spectra import blackman_harris, periodograms, whole_windows
from support.plain_seas import white


def test_periodograms_are_scipys_of_the_windows_with_nothing_missing():
    segments = white(np.random.default_rng(0), (1, 200))
    segments[0, 70] = np.nan
    kept = np.array([segments[0, :64], segments[0, 128:192]])
    _, wanted = signal.periodogram(kept, window="blackmanharris", detrend=False, return_onesided=False)
    np.testing.assert_allclose(periodograms(whole_windows(segments, 64), blackman_harris(64)), wanted)
