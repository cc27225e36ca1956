"""A manifest replays what was delivered, through kills, resumes and edited plans."""

import json
import logging
import shutil
import time
from contextlib import closing, contextmanager
from itertools import islice

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, RunError, load_scenario
from cluttercast.service.checkpoint.file_format import Place, read_checkpoint
from cluttercast.service.checkpoint.lock import CheckpointLock
from cluttercast.service.checkpoint.resume import resume
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from support.commands import ROOT
from support.outputs import settings
from support.scenes import LINES
from support.sender import Sender
from support.serving import Serve
from support.streams import SMALL, Reference, flags, stock_subscriber, subscribe

LOUD = {"clutter.power_db": 20}


def planned(*changes):
    """SMALL with a new power at each (pulse, dB)."""
    plan = [{"first_pulse": pulse, "set": {"clutter": {"power_db": db}}} for pulse, db in changes]
    return load_scenario("default", {**SMALL, "change": plan})


def changes_of(scenario):
    return [(change.first_pulse, change.set.clutter.power_db) for change in scenario.change]


class Run:
    """What `serve` does with a checkpoint, without sockets."""

    def __init__(self, path, scenario, lock):
        self.stream = ServedStream(scenario, None, settings("--checkpoint", path), lock)
        self.source = self.stream.open(ClutterSource)
        self.saver = CheckpointSaver(lock, self.stream, Tally(), frames=0)
        self.saver.start(self.source)

    def send(self, frames):
        for _ in range(frames):
            self.saver.observe(self.source, 16)
            self.source.read(16)

    def change(self, keys):
        return self.stream.change(self.source, keys, 1 << 24)

    def stop(self):
        self.saver.settled = Place(self.source.position // 16, self.source.position)
        self.saver.finish(self.source.position)


@contextmanager
def running(path, scenario=None):
    """The run is killed at the end of the block, unless it was stopped."""
    with closing(CheckpointLock(path)) as lock:
        run = Run(path, scenario or planned(), lock)
        try:
            yield run
        finally:
            run.saver._done.set()


def test_a_change_straight_after_a_kill_waits_until_the_stream_is_past_what_it_had_sent(output, tmp_path):
    options = ["--pace=free", "--wait-for=1", "--checkpoint", tmp_path / "state"]
    with Serve(*flags(SMALL), *output, *options, http=True) as source, subscribe(source.url) as frames:
        seen = list(islice(frames, 3000))
        source.kill()
        source.start()
        pulse = source.request("PATCH", "/scenario", LOUD)[1]["first_pulse"]
        while seen[-1].first_pulse < pulse:
            seen.append(next(frames))
    assert pulse >= 3000 * 16
    assert changes_of(load_scenario(frames.manifest)) == [(pulse, 20)]
    reference = Reference(scenario=frames.manifest)
    assert [reference.check(frame) for frame in seen] == list(range(len(seen)))


def test_how_far_it_got_outlasts_any_number_of_kills_and_refused_starts(tmp_path):
    path = tmp_path / "state"
    with running(path) as run:
        run.send(1000)
    with (
        pytest.raises(InputError, match="differ in seed"),
        running(path, load_scenario(planned(), {"seed": 9})),
    ):
        pass
    with running(path) as run:
        run.send(2)
    with running(path) as run:
        run.send(2)
        run.stop()
    assert [file.name for file in tmp_path.iterdir()] == ["state"]
    with running(path) as run:
        assert 16_000 <= run.change(LOUD) <= 16_200


def test_after_an_orderly_stop_a_change_is_not_put_off(tmp_path):
    with running(tmp_path / "state") as run:
        run.send(10)
        run.stop()
    with running(tmp_path / "state") as run:
        assert run.change(LOUD) == 160


@pytest.mark.parametrize(("saved", "sent"), [(True, True), (False, False), (False, True)])
def test_a_change_that_was_sent_but_not_saved_makes_the_resumed_run_a_new_stream(tmp_path, saved, sent):
    with running(tmp_path / "state") as killed:
        killed.change(LOUD)
        killed.send(int(sent))
        if saved:
            killed.saver.save()
    with running(tmp_path / "state") as resumed:
        assert (resumed.stream.name == killed.stream.name) == (saved or not sent)
        assert len(resumed.source.scenario.change) == saved


def test_one_source_at_a_time_has_a_checkpoint_under_any_name(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "state")
    with running(tmp_path / "state") as run:
        for name in ("state", "link"):
            with pytest.raises(RunError, match="another source is using"):
                CheckpointLock(tmp_path / name)
        run.stop()
    CheckpointLock(tmp_path / "link").close()


PLANS = st.lists(st.tuples(st.sampled_from([0, 16, 32, 48, 64]), st.sampled_from([1, 2])), max_size=3).map(
    lambda plan: sorted(plan, key=lambda change: change[0])
)


@given(old=PLANS, new=PLANS, live_db=st.sampled_from([1, 7]), from_manifest=st.booleans())
def test_an_edited_plan_is_followed_if_its_past_is_the_same_and_else_refused(
    tmp_path_factory, old, new, live_db, from_manifest
):
    path = tmp_path_factory.mktemp("plan") / "state"
    with running(path, planned(*old)) as run:
        run.send(1)
        run.change({"clutter.power_db": live_db})
        run.send(2)
        run.stop()
    checkpoint, before = read_checkpoint(path), changes_of(run.source.scenario)
    past = [change for change in before if change[0] < 48]
    future = [change for change in new if change[0] >= 48]
    asked = [*past, *future] if from_manifest else new
    if [change for change in asked if change[0] < 48] in (past, [change for change in old if change[0] < 48]):
        resumed = resume(path, checkpoint, planned(*asked), published=48)
        assert changes_of(resumed.scenario) == [*past, *future]
        assert [changes_of(resumed.scenario)[index] for index in resumed.live] == [(16, live_db)]
        assert resumed.replanned == (before != [*past, *future])
    elif (16, live_db) not in asked:
        with pytest.raises(InputError, match="differ in a change before pulse 48"):
            resume(path, checkpoint, planned(*asked), published=48)


def test_an_edited_plan_is_a_new_revision_of_the_manifest(tmp_path):
    with running(tmp_path / "state", planned((320, 20))) as run:
        run.stop()
    with running(tmp_path / "state") as run:
        assert (run.source.scenario.change, run.stream.header["revision"]) == ((), 1)


def test_a_version_1_checkpoint_keeps_the_live_change_that_its_scenario_lacks(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/v1/checkpoint", tmp_path / "state")
    stored = read_checkpoint(path)
    whole = load_scenario(stored.manifest)
    with closing(CheckpointLock(path)) as lock:
        asked = load_scenario(whole, {"change": None})
        stream = ServedStream(asked, range(*stored.manifest["cells"]), settings("--checkpoint", path), lock)
    assert (stream.name, stream.scenario.change) == (stored.manifest["stream"], whole.change)
    assert whole.change
    # It does not say how far its run got.
    assert stream.published >= stored.place.pulse + 5 * whole.radar.prf_hz


def test_a_checkpoint_of_k_sea_in_version_1_goes_on_with_its_samples(tmp_path, caplog):
    released, today = (load_scenario("k-sea", {**SMALL, **keys}) for keys in ({"version": 1}, {}))
    with running(tmp_path / "state", released) as first:
        first.send(3)
        first.change(LOUD)
        first.stop()
    for _ in range(2):
        caplog.clear()
        with caplog.at_level(logging.INFO, "cluttercast"), running(tmp_path / "state", today) as run:
            assert caplog.text.count("was made with scenario version 1") == 1
            assert (run.stream.name, run.source.scenario) == (first.stream.name, first.source.scenario)
            assert run.source.read(1600).tobytes() == first.source.read(1600).tobytes()
            run.stop()
    with (
        pytest.raises(InputError, match=r"differ in texture\.shape"),
        running(tmp_path / "state", load_scenario(today, {"texture.shape": 1})),
    ):
        pass


def test_several_lines_go_on_with_their_samples_and_live_changes(tmp_path):
    scenario = load_scenario("k-sea", {**SMALL, "speckle.doppler_std_hz": None, "speckle.component": LINES})
    with running(tmp_path / "state", scenario) as first:
        first.send(3)
        first.change({**LOUD, "speckle.doppler_hz": -70})
        first.send(40)
        first.stop()
    with running(tmp_path / "state", scenario) as run:
        assert run.source.read(1600).tobytes() == first.source.read(1600).tobytes()
    other = load_scenario(scenario, {"speckle.component": LINES[:2]})
    with pytest.raises(InputError, match=r"differ in speckle\.component"), running(tmp_path / "state", other):
        pass


def test_a_checkpoint_of_version_2_is_refused_for_version_1(tmp_path):
    with running(tmp_path / "state", load_scenario(planned(), {"version": 2})) as run:
        run.stop()
    with pytest.raises(InputError, match="differ in version"), running(tmp_path / "state"):
        pass


def test_the_manifest_of_a_change_comes_before_a_frame_that_was_made_while_the_sender_waited():
    with (
        Sender(kind=zmq.PUSH) as sender,
        Serve(
            *flags(SMALL), "--inject-from", f"pull+{sender.url}", "--backpressure=block", http=True
        ) as source,
        stock_subscriber(source.url, b"clutter/") as everything,
    ):
        manifest = None
        for count in range(1, 11):
            source.request("PATCH", "/scenario", {"clutter.power_db": count})
            sender.socket.send(bytes(16 * 64 * 8))
            while (parts := everything.recv_multipart())[0] != b"clutter/frame":
                manifest = json.loads(parts[2]) if parts[0] == b"clutter/manifest" else manifest
            assert (manifest["revision"], manifest["live_changes"]) == (count, list(range(count)))


def test_a_long_wait_for_the_first_frame_is_told_with_its_cause(tmp_path):
    with running(tmp_path / "state") as run:
        run.source.skip(600_000)
        run.stop()
    now = int(time.time())
    with (
        Serve(*flags(SMALL), "--checkpoint", tmp_path / "state", "--start-at", now) as resumed,
        Serve("--start-at", now - 300 * 86400) as late,
    ):
        resumed.wait_for_log(
            "first frame is due; --start-at is the time of pulse 0, and this run goes on from"
        )
        late.wait_for_log("while the clutter advances by 25,9")
