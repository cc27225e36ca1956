"""The changes of a run, at a constant cost each and in bounded memory.

The timeline holds those that are recent or still to come. The others are needed only to replay the run from
its start, so they are kept packed, and only for as long as one manifest could list them.
"""

import json
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from cluttercast.errors import InputError
from cluttercast.model.timeline import Timeline, change_line
from cluttercast.scenario import Scenario
from cluttercast.scenario.fields import MAX_CHANGES
from cluttercast.scenario.loading import logged_change
from cluttercast.scenario.schema import Change

#: So many past changes stay in the timeline, and as many again are forgotten at a time.
_RECENT = 64
_MOST_BYTES = 30 << 20
_MOST_WAITING = MAX_CHANGES


class Listed(NamedTuple):
    first_pulse: int
    line: str
    #: Its place in the scenario that the run began with, or None if it was made since.
    planned: int | None


def line_of(change: Change) -> str:
    return change_line(change.model_dump(mode="json", exclude_none=True))


def listed(line: str) -> Listed:
    """Of a line that this package wrote, which starts with the pulse."""
    return Listed(int(line[line.index(":") + 1 : line.index(",")]), line, planned=None)


def _unpacked(packed: bytes) -> list[str]:
    return zlib.decompress(packed).decode().splitlines()


class History:
    def __init__(self, scenario: Scenario) -> None:
        #: The scenario that the run began with.
        self.plan = scenario
        self.timeline = Timeline(scenario)
        #: How many changes have been made since.
        self.count = 0
        self._packer: Any = zlib.compressobj(1)
        self._packed, self._bytes = bytearray(), 0
        self._has_forgotten = False
        self._scenario: Scenario | None = scenario

    @cached_property
    def planned(self) -> list[Listed]:
        return [Listed(own.first_pulse, line_of(own), n) for n, own in enumerate(self.plan.change)]

    @property
    def whole(self) -> bool:
        """Whether every change is still known."""
        return self._packer is not None

    @property
    def replays_from(self) -> int:
        first = 0 if self.whole else self.timeline.earliest.first_pulse
        return first and first + self.plan.echo_pulses

    def add(self, change: Change) -> str:
        """Returns its line of JSON. A refused change alters nothing."""
        if len(self.timeline.changes) >= _MOST_WAITING + len(self.plan.change):
            raise InputError(f"at most {_MOST_WAITING:,} changes may wait for their pulses")
        line = line_of(change)
        self.timeline.insert(change)
        self._keep(line)
        return line

    def take_up(self, recent: Sequence[Change], packed: bytes | None, skip: int) -> None:
        """Go on with a run. `recent` starts by setting every value. The plan has `skip` of `packed`."""
        for change in recent:
            self.timeline.insert(change)
        self._forget(self.timeline.count_up_to(recent[0].first_pulse))
        if packed is None:
            self._give_up_the_past()
        for line in _unpacked(packed)[skip:] if packed else ():
            self._keep(line)

    def _keep(self, line: str) -> None:
        self.count, self._bytes = self.count + 1, self._bytes + len(line)
        self._scenario = None
        if self.count + len(self.plan.change) > MAX_CHANGES or self._bytes > _MOST_BYTES:
            self._give_up_the_past()
        elif self.whole:
            self._packed += self._packer.compress(f"{line}\n".encode())

    def _give_up_the_past(self) -> None:
        self._packer, self._packed, self._scenario = None, bytearray(), None

    def forget_before(self, pulse: int) -> None:
        """The run has got this far. Pulses whose echoes are still coming in keep their values."""
        if (count := self.timeline.count_up_to(pulse - self.plan.echo_pulses) - _RECENT) >= _RECENT:
            self._forget(count)

    def _forget(self, count: int) -> None:
        self.timeline.forget(count)
        self._has_forgotten = True
        if not self.whole:
            self._scenario = None

    def packed(self) -> bytes | None:
        """The lines of the changes that were made, in that order and compressed, if it is `whole`."""
        return bytes(self._packed + self._packer.copy().flush()) if self.whole else None

    def recent(self) -> list[Listed]:
        """The changes that replay the run from the timeline's earliest values on."""
        return [listed(line) for line in (self.timeline.earliest.line, *map(line_of, self.timeline.changes))]

    def listing(self, packed: bytes) -> list[Listed]:
        """The planned changes and those in `packed`, in the order in which they take effect."""
        return sorted([*self.planned, *map(listed, _unpacked(packed))], key=lambda own: own.first_pulse)

    def tables(self) -> dict[str, Any]:
        """The scenario with its changes, as plain tables. It replays the run from `replays_from` on."""
        if self.whole and not self.count:
            return self.plan.to_dict()
        return self.plan.to_dict() | {"change": [json.loads(own.line) for own in self._known()]}

    def scenario(self) -> Scenario:
        """The same, checked."""
        if self._scenario is None:
            changes = self.timeline.changes
            if self._has_forgotten:
                changes = [logged_change(own.line, self.plan) for own in self._known()]
            self._scenario = self.plan.model_copy(update={"change": tuple(changes)})
        return self._scenario

    def recall(self, pulse: int) -> None:
        """See that the timeline knows this pulse, however long ago."""
        if pulse < self.replays_from:
            raise InputError(f"after so many changes, the pulses before {self.replays_from:,} are forgotten")
        if max(pulse - self.plan.echo_pulses, 0) < self.timeline.earliest.first_pulse:
            self.timeline = Timeline(self.scenario())

    def _known(self) -> list[Listed]:
        return self.listing(packed) if (packed := self.packed()) else self.recent()
