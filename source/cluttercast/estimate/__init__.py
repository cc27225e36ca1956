"""From measured I/Q to a scenario that streams more of the same sea.

Data flows: samples → survey → screen → receiver, profile → measure → spectrum →
correlation, acf, laws, doppler → fit → writing, page.

The screen sets aside what is not sea: tones, then impulses and spells → strangers, odd_cells.
"""

from cluttercast.estimate.fit import Estimate, estimate
from cluttercast.estimate.samples import Samples

__all__ = ["Estimate", "Samples", "estimate"]
