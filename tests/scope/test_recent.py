import time

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cluttercast.scope.recent import MOST_BYTES, RecentFrames
from support.scopes import packet


@given(
    bursts=st.lists(st.tuples(st.integers(1, 4), st.integers(1, 7)), min_size=1, max_size=6),
    scale=st.sampled_from([None, 0.5]),
    start=st.integers(0, 30),
    step=st.integers(1, 9),
)
def test_any_pulses_read_back_whatever_frames_they_came_in(bursts, scale, start, step):
    total = sum(frames * pulses for frames, pulses in bursts)
    iq = (np.arange(total * 10).reshape(total, 2, 5) * (1 - 2j)).astype(np.complex64)
    recent, first = RecentFrames(), 0
    recent.watch(least_pulses=total)
    for frames, pulses in bursts:
        starts, first = range(first, first + frames * pulses, pulses), first + frames * pulses
        recent.keep([packet(iq[own : own + pulses], 100 + own, scale) for own in starts])
    wanted, excerpt = iq[start::step, 1, :3], recent.excerpt()
    excerpt.read(excerpt.pulses[start::step], channel=1, into=(found := np.empty_like(wanted)))
    assert excerpt.pulses == range(100, 100 + total)
    np.testing.assert_array_equal(found, wanted)


def test_it_keeps_within_its_bytes_and_never_bridges_a_gap():
    recent, iq = RecentFrames(), np.zeros((128, 1, 1024), np.complex64)
    recent.watch(least_pulses=10**9)
    for seq in range(200):
        recent.keep([packet(iq, 128 * seq)])
    assert 0.9 * MOST_BYTES < len(recent.excerpt().pulses) * iq[0].nbytes <= MOST_BYTES
    recent.keep([packet(iq, 128 * 201)])
    assert recent.excerpt().pulses == range(128 * 201, 128 * 202)


def test_it_lets_go_of_old_frames_and_of_all_once_no_page_asks(monkeypatch):
    recent, iq, now = RecentFrames(), np.zeros((10, 1, 4), np.complex64), 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    assert not recent.watched
    recent.watch(least_pulses=20)
    for seq in range(4):
        recent.keep([packet(iq, 10 * seq)])
    now = 2.0
    recent.keep([packet(iq, 40)])
    assert recent.excerpt().pulses == range(30, 50)
    now = 4.0
    recent.keep([packet(iq, 50)])
    assert (recent.watched, recent.size, recent.excerpt().pulses) == (False, 0, range(0))
