"""Whether a checkpoint belongs to the scenario that is asked for, and with which changes it goes on."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.service.checkpoint.file_format import Checkpoint, refusal

log = logging.getLogger(__name__)


class Resumed(NamedTuple):
    scenario: Scenario
    #: Which of its changes were made live, by index.
    live: list[int]
    #: Whether the planned changes that are still to come are not the checkpoint's.
    replanned: bool


class _Entry(NamedTuple):
    """A change, in a form that can be counted."""

    first_pulse: int
    text: str
    is_live: bool = False


def resume(path: Path, checkpoint: Checkpoint, asked: Scenario, published: int) -> Resumed:
    """`asked` may lack the seed and the live changes, and may plan otherwise from pulse `published` on."""
    try:
        stored = load_scenario(checkpoint.manifest["scenario"])
    except InputError as error:
        raise refusal(path, f"holds a scenario that cannot be used ({error})") from None
    theirs, ours = stored.to_dict(), asked.to_dict()
    ours.setdefault("seed", theirs.get("seed"))
    # A preset may have moved to a later version, as k-sea has. A stream keeps the one that it began with.
    ours["version"] = min(asked.version, stored.version)
    made, wanted = _entries(theirs.pop("change", [])), _entries(ours.pop("change", []))
    if key := _difference(theirs, ours):
        raise refusal(path, f"is from another scenario: they differ in {key}")
    if stored.version < asked.version:
        log.info(
            "%s was made with scenario version %d, so the stream goes on with those samples; "
            "move it away to start afresh in version %d",
            path,
            stored.version,
            asked.version,
        )
    live = checkpoint.manifest.get("live_changes")
    if live is None:
        live = _guess_live(path, made, wanted, published)
    indices = set(live)
    made = [entry._replace(is_live=index in indices) for index, entry in enumerate(made)]
    old_plan, new_plan = [entry for entry in made if not entry.is_live], _without_live(wanted, made)
    if new_plan == old_plan:
        return Resumed(stored, live, replanned=False)
    old_past, new_past = ([e for e in plan if e.first_pulse < published] for plan in (old_plan, new_plan))
    if new_past != old_past:
        raise refusal(
            path,
            f"is from another scenario: they differ in a change before pulse {published:,}, "
            "and the frames up to there may have been delivered",
        )
    kept = [entry for entry in made if entry.is_live or entry.first_pulse < published]
    merged = sorted([*new_plan[len(new_past) :], *kept], key=lambda entry: entry.first_pulse)
    log.info("the changes from pulse %d on are those of the edited scenario", published)
    scenario = load_scenario({**theirs, "change": [json.loads(entry.text) for entry in merged]})
    return Resumed(scenario, [index for index, entry in enumerate(merged) if entry.is_live], replanned=True)


def _entries(changes: list[dict[str, Any]]) -> list[_Entry]:
    return [_Entry(change["first_pulse"], json.dumps(change, sort_keys=True)) for change in changes]


def _guess_live(path: Path, made: list[_Entry], wanted: list[_Entry], published: int) -> list[int]:
    """For a checkpoint that does not say: those that the scenario lacks."""
    lacking, live = Counter(made) - Counter(wanted), []
    for index, entry in reversed(list(enumerate(made))):
        if lacking[entry]:
            lacking[entry] -= 1
            live.append(index)
    if live and made[live[0]].first_pulse >= published:
        log.warning(
            "%s holds a change at pulse %d that the scenario lacks. It may have been live, so it is kept",
            path,
            made[live[0]].first_pulse,
        )
    return live[::-1]


def _without_live(wanted: list[_Entry], made: list[_Entry]) -> list[_Entry]:
    """A manifest of the run may stand for its scenario, and lists live changes too."""
    live = Counter(entry._replace(is_live=False) for entry in made if entry.is_live)
    surplus, plan = live & (Counter(wanted) - Counter(made)), []
    for entry in reversed(wanted):
        if surplus[entry]:
            surplus[entry] -= 1
        else:
            plan.append(entry)
    return plan[::-1]


def _difference(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    for key in one | other:
        left, right = one.get(key), other.get(key)
        if left != right:
            nested = isinstance(left, dict) and isinstance(right, dict)
            return f"{key}.{_difference(one[key], other[key])}" if nested else key
    return None
