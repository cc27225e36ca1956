"""From a radar and a sea state to a scenario."""

from cluttercast.sea.describing import sea_scenario
from cluttercast.sea.site import Site

__all__ = ["Site", "sea_scenario"]
