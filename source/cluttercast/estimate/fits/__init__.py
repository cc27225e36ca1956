"""One file for each part of the scenario that is fitted to the statistics."""
