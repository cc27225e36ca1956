"""From a radar and a sea state to a scenario."""

from cluttercast.sea.site import Site, sea_scenario

__all__ = ["Site", "sea_scenario"]
