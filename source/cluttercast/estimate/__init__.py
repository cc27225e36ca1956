"""From measured I/Q to a scenario that streams more of the same sea.

Data flows: intake → screen → statistics → fits. `estimating` runs them and assembles the scenario.
The fit of several Doppler lines is corrected by `simulation`, and `comparison` judges the clone.
`findings` puts the result in words, for `printing` and the `page`.
"""

from cluttercast.estimate.estimating import Estimate, estimate
from cluttercast.estimate.intake.channel import RecordedChannel

__all__ = ["Estimate", "RecordedChannel", "estimate"]
