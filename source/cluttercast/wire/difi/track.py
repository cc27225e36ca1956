"""Puts the packets of one stream in order, and gives each its place among the samples.

A packet that follows on is placed at once. One that leaps ahead waits a moment for those before it, and is
believed only when later packets bear it out. One that lies behind is late or repeated, unless so many come
that the sender must have started again.
"""

import heapq
from collections import deque
from typing import NamedTuple

import numpy as np

from cluttercast.wire.difi.counts import DifiCounts
from cluttercast.wire.difi.format import PS
from cluttercast.wire.difi.ruler import ReceiveWindow, Ruler
from cluttercast.wire.difi.runs import JITTER_SAMPLES, Run

#: How long a packet may be overtaken, and how long one that fits nowhere is kept.
REORDER_S, DOUBT_S = 0.02, 0.5
#: Beyond this a timestamp is not that of a late packet, and a gap may be a restart.
_FAR_PS = PS
#: Time that gains this much on the receiver's clock has been stepped.
_STEP_S = 10.0
#: So many packets behind, with none in order, are a sender that starts over at a time that it has had.
_REPLAYED_PACKETS = 64
#: So many packets that follow on from each other are not wild.
_CONVINCING = 8
#: What may wait, in samples. A run counts as this many at least.
_MOST_WAITING, _RUN_COST = 1 << 23, 256


class Placed(NamedTuple):
    #: Counted from the last fresh run, which is the first of all or the first after a restart.
    position: int
    run: Run
    is_fresh: bool


class _Waiting(NamedTuple):
    time_ps: int
    order: int
    since_s: float
    run: Run


class Track:
    """`now_s` is any clock that goes forward."""

    def __init__(self, counts: DifiCounts, window: ReceiveWindow | None) -> None:
        self._counts, self._window = counts, window
        self._ruler: Ruler | None = None
        self._placed: list[Placed] = []
        #: A heap by time, and a list by arrival.
        self._ahead: list[_Waiting] = []
        self._behind: list[_Waiting] = []
        self._ahead_cost = self._behind_cost = self._arrivals = self._packets = 0
        #: The times of the last two packets to come.
        self._latest_ps: deque[int] = deque(maxlen=2)
        self._heard_s = self._placed_s = 0.0
        #: The most that the timestamps have been ahead of the clock. A backlog only lowers their lead.
        self._lead_s = 0.0
        #: The latest gaps, as times, and the order and size of the latest runs that were placed.
        self._gaps: deque[range] = deque(maxlen=1024)
        self._recent: deque[tuple[int, int]] = deque(maxlen=256)

    def add(self, run: Run, now_s: float) -> None:
        self._arrivals, self._heard_s = self._arrivals + 1, now_s
        self._latest_ps += [run.time_ps + after_ps for after_ps in run.after_ps[-2:].tolist()]
        self._sort_in(_Waiting(run.time_ps, self._arrivals, now_s, run))
        self._packets += run.packets
        if not self._ruler and self._packets >= _CONVINCING and self._is_borne_out(self._ahead[0], now_s):
            # The first to come must stay first, even if a restart with an earlier time is close behind.
            self._sort_in(self._pop(), leaps=True)
        self._place_what_follows()

    def take(self, now_s: float) -> list[Placed]:
        """The runs whose place is settled, in order."""
        if self._behind and (now_s - self._behind[0].since_s > DOUBT_S or self._behind_cost > _MOST_WAITING):
            self._judge_behind()
        while self._ahead:
            waited_s = DOUBT_S if self._ahead_cost > _MOST_WAITING else now_s - self._ahead[0].since_s
            if waited_s >= REORDER_S and self._is_borne_out(self._ahead[0], now_s):
                self._sort_in(self._pop(), leaps=True)
                self._place_what_follows()
            elif waited_s >= DOUBT_S and (self._ruler or len(self._ahead) > 1):
                self._discard()
            else:
                break
        placed, self._placed = self._placed, []
        return placed

    def _is_borne_out(self, first: _Waiting, now_s: float) -> bool:
        run, successor = first.run, min(self._ahead[1:3], default=first)
        if run.packets >= _CONVINCING and first.since_s >= self._placed_s:
            return True
        if self._ruler is None and successor.time_ps - run.end_ps > _STEP_S * PS:
            return False
        if len(self._latest_ps) == 2 and min(self._latest_ps) >= run.time_ps:
            return True
        # Nothing can bear out the last packet before a silence, but it may fit.
        if self._ruler is None or now_s - self._heard_s < DOUBT_S:
            return False
        return run.time_ps - self._ruler.next_ps < _FAR_PS and self._ruler.leap_to(run).is_whole

    def _pop(self) -> _Waiting:
        self._ahead_cost -= self._ahead[0].run.iq.size + _RUN_COST
        return heapq.heappop(self._ahead)

    def _discard(self) -> None:
        self._counts.add("malformed_packets", self._pop().run.packets, "its timestamp is wild")

    def _place_what_follows(self) -> None:
        while self._ahead and self._ruler:
            ruler, first = self._ruler, self._ahead[0].run
            if ruler.samples_to(first.time_ps) < -JITTER_SAMPLES or ruler.is_next(first):
                self._sort_in(self._pop())
            elif any(ruler.is_next(rival.run) for rival in self._ahead[1:3]):
                self._discard()  # Its wild timestamp happens to fit here, but its count does not.
            else:
                return

    def _sort_in(self, waiting: _Waiting, leaps: bool = False) -> None:
        run, ruler = waiting.run, self._ruler
        distance = ruler.samples_to(run.time_ps) if ruler else np.inf
        if distance < -JITTER_SAMPLES:
            old = int(np.searchsorted(run.after_ps / run.sample_ps, -distance - JITTER_SAMPLES))
            self._behind.append(waiting._replace(run=run.part(0, old)))
            self._behind_cost += run.iq.size + _RUN_COST
            if old < run.packets:
                new = run.part(old, run.packets)
                self._sort_in(waiting._replace(time_ps=new.time_ps, run=new))
        elif distance <= JITTER_SAMPLES or leaps:
            self._place(waiting)
        else:
            heapq.heappush(self._ahead, waiting)
            self._ahead_cost += run.iq.size + _RUN_COST

    def _place(self, waiting: _Waiting) -> None:
        run, ruler, gap = waiting.run, self._ruler, 0
        if self._behind and waiting.order > self._behind[0].order:
            self._count_behind()
        lead_s = run.end_ps / PS - waiting.since_s
        if ruler:
            gap, lost, is_whole = ruler.leap_to(run)
            gap_ps = run.time_ps - ruler.next_ps
            if gap_ps > _FAR_PS and (
                not is_whole or run.time_ps / PS - waiting.since_s > self._lead_s + _STEP_S
            ):
                self._counts.add("restarts", 1, f"its time leapt {gap_ps / PS:.3f} s ahead")
                ruler, gap = None, 0
            elif gap:
                self._counts.add("lost_packets", lost)
                self._gaps.append(range(ruler.next_ps, run.time_ps))
        self._ruler = ruler or Ruler(run, self._window)
        self._placed.append(Placed(self._ruler.position + gap, run, is_fresh=ruler is None))
        self._ruler.advance(run, gap)
        self._placed_s, self._lead_s = waiting.since_s, max(self._lead_s, lead_s) if ruler else lead_s
        self._counts.add("packets", run.packets)
        while self._recent and self._recent[-1][0] > waiting.order:
            self._counts.add("late_packets", self._recent.pop()[1])
        self._recent.append((waiting.order, run.packets))

    def _judge_behind(self) -> None:
        """Nothing has come in order since these came."""
        behind, next_ps = self._behind, self._ruler.next_ps if self._ruler else 0
        packets, back_ps = sum(waiting.run.packets for waiting in behind), next_ps - behind[-1].time_ps
        if packets < (2 if back_ps > _FAR_PS else _REPLAYED_PACKETS):
            self._count_behind()
            return
        self._counts.add("restarts", 1, f"its time went back {(next_ps - behind[0].time_ps) / PS:.3f} s")
        self._ruler, self._behind, self._behind_cost = None, [], 0
        self._gaps.clear()
        self._recent.clear()
        for waiting in behind:
            self._sort_in(waiting)

    def _count_behind(self) -> None:
        behind, self._behind, self._behind_cost = self._behind, [], 0
        for time_ps, _, _, run in behind:
            middle_ps = time_ps + round(run.packet_samples * run.sample_ps / 2)
            if any(middle_ps in gap for gap in self._gaps):
                self._counts.add("late_packets", run.packets, "they came too late to be used")
            elif self._ruler and self._ruler.next_ps - time_ps > _FAR_PS:
                self._counts.add("malformed_packets", run.packets, "its timestamp is wild")
            else:
                self._counts.add("repeated_packets", run.packets)
