"""Refuses a run or a change that the wire format could not carry, before it could fail in mid-stream."""

import bisect
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import msgpack

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario
from cluttercast.scenario.targets import Target
from cluttercast.wire.codec import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES

#: The most that an entry of the truth takes. Beside that and `live`, a header takes far less than 2 KiB.
_VISIT_BYTES, _TRUTH_BYTES = 112, MAX_HEADER_BYTES - 2048
#: The same for a target in metres. How many a beam meets is not foreseen: a frame tells if it is too many.
_PLACED_VISIT_BYTES = 150
MOST_VISITS = _TRUTH_BYTES // _VISIT_BYTES
#: With a waveform, an entry also says where the echo is.
_ECHO_BYTES = 32
MOST_LIVE_BYTES = MAX_HEADER_BYTES // 2


def check_frame_size(frame_bytes: int, cure: str) -> None:
    if frame_bytes > MAX_PAYLOAD_BYTES:
        raise InputError(
            f"a frame would take {frame_bytes:,} bytes, and the wire format's limit is "
            f"{MAX_PAYLOAD_BYTES:,} ({MAX_PAYLOAD_BYTES >> 20} MiB); {cure}"
        )


def fitted_truth(entries: list[dict[str, Any]], any_size: bool, taken_bytes: int = 0) -> list[dict[str, Any]]:
    """As many as a header holds. An input's frames may be longer than planned, and its truth of any size."""
    if len(entries) * _PLACED_VISIT_BYTES + taken_bytes <= _TRUTH_BYTES and not any_size:
        return entries
    sizes = list(accumulate(len(msgpack.packb(entry)) for entry in entries))
    return entries[: bisect.bisect_right(sizes, _TRUTH_BYTES - taken_bytes)]


def _room(scenario: Scenario, cells: range) -> tuple[int, range]:
    """For how many visits a header has room, and the scene's cells whose targets it may list."""
    if scenario.waveform is None:
        return MOST_VISITS, cells
    rows = math.ceil(scenario.waveform.length / scenario.frame_cells)
    return _TRUTH_BYTES // (_VISIT_BYTES + _ECHO_BYTES) // rows, range(scenario.radar.range_cells)


def check_live_targets(targets: Sequence[Target], scenario: Scenario, cells: range) -> None:
    room, cells = _room(scenario, cells)
    frame_s = scenario.radar.pulses_per_frame / scenario.radar.prf_hz
    if (visits := _most_visits(targets, frame_s, len(cells))) > room:
        raise _overfull(visits, room, "a frame")


def _most_visits(targets: Sequence[Target], frame_s: float, cells: int) -> int:
    """As if all were in view at once."""
    return sum(min(1 + math.ceil(abs(target.cells_per_s) * frame_s), cells) for target in targets)


def check_planned_targets(scenario: Scenario, cells: range, pulses: range) -> None:
    """No frame among these pulses may hold more truth than its header has room for."""
    frame, (room, cells) = scenario.radar.pulses_per_frame, _room(scenario, cells)
    lists = (scenario.target, *(change.set.target or () for change in scenario.change))
    crowd = max(_most_visits(targets, frame / scenario.radar.prf_hz, len(cells)) for targets in lists)
    cuts = Counter(change.first_pulse // frame for change in scenario.change)
    if crowd * (1 + max(cuts.values(), default=0)) <= room:
        return
    # By frame number: how many more visits it holds than the frame before.
    rises = Counter[int]()
    for present, cells_per_pulse in _stays(scenario, cells, pulses):
        first, last = present.start // frame, (present.stop - 1) // frame
        # Its first and last frames may be short of pulses.
        for start, stop in pairwise(sorted({first, first + 1, last, last + 1})):
            count = min(present.stop, (start + 1) * frame) - max(present.start, start * frame)
            visits = min(1 + math.ceil(cells_per_pulse * (count - 1)), len(cells))
            rises[start] += visits
            rises[stop] -= visits
    frames = sorted(rises)
    for number, visits in zip(frames, accumulate(rises[number] for number in frames), strict=True):
        if visits > room:
            raise _overfull(visits, room, f"the frame at pulse {number * frame:,}")


def _stays(scenario: Scenario, cells: range, pulses: range) -> Iterator[tuple[range, float]]:
    """When each target is in the cells, and its speed. Every change starts its truth afresh."""
    prf_hz, targets, start = scenario.radar.prf_hz, scenario.target, pulses.start
    for change in (*scenario.change, None):
        stop = pulses.stop if change is None else min(change.first_pulse, pulses.stop)
        if start < stop:
            for target in targets:
                enters, leaves = _in_view_s(target, cells)
                first, end = max(start, enters * prf_hz), min(stop, leaves * prf_hz)
                if first < end and (present := range(math.floor(first), math.ceil(end))):
                    yield present, abs(target.cells_per_s) / prf_hz
        if change is not None:
            start = max(start, stop)
            targets = targets if change.set.target is None else change.set.target


def _in_view_s(target: Target, cells: range) -> tuple[float, float]:
    if target.cells_per_s:
        edges = (cells.start - 0.5, cells.stop - 0.5)
        enters, leaves = sorted((edge - target.cell) / target.cells_per_s for edge in edges)
    else:
        enters, leaves = 0.0, math.inf if target.cell in cells else 0.0
    return target.start_s + max(enters, 0), min(target.start_s + leaves, target.end_s or math.inf)


def _overfull(visits: int, room: int, where: str) -> InputError:
    return InputError(
        f"target: these would visit up to {visits:,} cells in {where}, and its header has room for "
        f"{room:,}; use fewer or slower targets, or lower radar.pulses_per_frame"
    )
