"""Seeds for scenarios that name none."""

import secrets

from cluttercast.scenario.schema import Scenario

#: A drawn seed fits a JSON number in any language.
_SEED_BITS = 53


def seeded(scenario: Scenario) -> Scenario:
    """The scenario itself if it has a seed, else a copy with one drawn at random."""
    if scenario.seed is not None:
        return scenario
    return scenario.model_copy(update={"seed": secrets.randbits(_SEED_BITS)})
