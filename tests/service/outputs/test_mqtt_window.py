"""The acknowledgement protocol, with the real source and client halves over a channel that loses messages."""

import random

from hypothesis import given
from hypothesis import strategies as st

from cluttercast.service.outputs.mqtt_window import LOST_GRACE_S, MAX_FRAMES, RECONNECT_GRACE_S, Window
from cluttercast.service.outputs.protocol import QUEUE_BYTES
from cluttercast.wire import Counts, Frame
from cluttercast.wire.sequence import Sequence
from support.outputs import packet


def ack(client, state):
    return {"state": state, **({"stream": client.stream, "next": client.next} if client.stream else {})}


@given(
    seqs=st.lists(st.integers(0, 60), min_size=1, unique=True).map(sorted),
    members=st.integers(1, 3),
    loss=st.floats(0, 0.5),
    seed=st.integers(0, 2**32),
)
def test_every_member_gets_every_frame_once_and_in_order(seqs, members, loss, seed):
    chance, window, pending = random.Random(seed).random, Window("a", lossless=True), list(seqs)
    clients = {str(name): (Sequence("test", Counts()), []) for name in range(members)}
    for name, (client, _) in clients.items():
        window.hear(name, ack(client, "waiting"), 0)
    for now in range(20_000):
        if pending and chance() < 0.7:
            window.add(packet(pending.pop(0)))
        if chance() < loss / 10:
            window.disconnected()
            window.reconnected(now)
        if found := window.next_to_send():
            window.confirm(found[0], now)
        for name, (client, got) in clients.items():
            delivered = found and chance() >= loss and client.admit(Frame(found[1], b""))
            got += [found[0].seq] if delivered else []
            if (delivered or not found) and chance() >= loss:
                window.hear(name, ack(client, "reading" if delivered else "waiting"), now)
        if not pending and not len(window):
            break
    assert [got for _, got in clients.values()] == [seqs] * members
    assert window.unsettled == 0


def test_the_window_is_bounded_in_frames_and_in_bytes():
    for size, expected in [(48, MAX_FRAMES), (QUEUE_BYTES // 8, 8), (QUEUE_BYTES, 2)]:
        window, frame = Window("a", lossless=True), packet(0, size)
        while window.has_room(frame):
            window.add(frame)
        assert len(window) == expected


def test_a_silent_member_is_kept_and_a_lost_one_is_forgotten_after_its_grace():
    window = Window("a", lossless=True)
    window.hear("one", {"state": "waiting"}, 0)
    window.add(packet(0))
    window.confirm(window.next_to_send()[0], 0)
    assert (window.expire(1e6), len(window)) == ([], 1)
    # A broker that shuts down sends the wills of clients that are alive.
    window.hear("one", {"state": "lost"}, 0)
    window.reconnected(100)
    assert window.expire(100 + LOST_GRACE_S) == []
    assert (window.expire(100 + RECONNECT_GRACE_S), len(window), window.dropped) == (["one"], 0, 1)
