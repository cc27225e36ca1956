"""Resuming, and the checkpoint file."""

import contextlib
import hashlib
import json
import shutil
from itertools import islice

import msgpack
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast.errors import InputError
from cluttercast.service.checkpoint.file_format import MAGIC, read_checkpoint
from cluttercast.service.checkpoint.resume import resume
from support.commands import ROOT, cluttercast, missing
from support.network import free_endpoint, wait_until
from support.serving import Serve
from support.streams import LARGE, SMALL, Reference, flags, subscribe


def test_sigkill_behind_a_backlog_skips_no_frame(output, tmp_path):
    """The source dies with its queues full, so its checkpoint must not count those frames as sent."""
    path, scene = tmp_path / "state", {key: value for key, value in LARGE.items() if key != "seed"}
    options = ["--pace=free", "--wait-for=1", "--frames=260", "--checkpoint", path]
    with Serve(*flags(scene), *output, *options, http=True) as source, subscribe(source.url) as frames:
        seen = list(islice(frames, 80))
        wait_until(lambda: source.status()["state"] == "stalled" and read_checkpoint(path).place.seq > 40)
        answer = source.request("PATCH", "/scenario", {"speckle.doppler_hz": -200})[1]
        source.kill()
        source.start()
        seen += frames
        assert source.wait() == 0
    assert answer["checkpointed"]
    assert frames.manifest["scenario"]["change"][0]["first_pulse"] == answer["first_pulse"] < 260 * 64
    reference = Reference(scenario=frames.manifest)
    assert [reference.check(frame) for frame in seen] == list(range(260))
    assert (frames.counts.missed, frames.counts.restarts, frames.end) == (0, 0, "complete")


def test_a_real_time_stream_goes_on_after_sigkill_and_after_sigterm(output, tmp_path):
    reference, path = Reference(SMALL), tmp_path / "state"
    options = ["--wait-for=1", "--max-late-s=999", "--checkpoint", path]
    with Serve(*flags(SMALL), *output, *options, http=True) as source, subscribe(source.url) as frames:
        seen = [reference.check(frame) for frame in islice(frames, 20)]
        sent = source.status()["seq"]
        source.kill()
        resumed = read_checkpoint(path).place.seq
        source.start()
        seen += [reference.check(frame) for frame in islice(frames, sent + 20)]
        assert frames.counts.repeated > 0 or resumed >= sent - 1
        assert source.stop() == 0
        stop = read_checkpoint(path).place.seq
        seen += [reference.check(frame) for frame in islice(frames, stop - len(seen))]
        repeated = frames.counts.repeated
        source.start()
        seen += [reference.check(frame) for frame in islice(frames, 10)]
    assert seen == list(range(stop + 10))
    assert (frames.counts.repeated, frames.counts.restarts) == (repeated, 0)


def test_a_full_disk_is_reported_and_spares_the_stream_and_the_last_checkpoint(tmp_path):
    if not hasattr(psutil, "RLIMIT_FSIZE"):
        missing("prlimit")
    path, endless = tmp_path / "state", psutil.RLIM_INFINITY
    options = ["--backpressure=block", "--checkpoint", path]
    with Serve(*flags(SMALL), *options, http=True) as source, subscribe(source.url) as frames:
        next(frames)
        # Past this limit a write fails part of the way through, as it does on a full disk.
        process = psutil.Process(source.process.pid)
        process.rlimit(psutil.RLIMIT_FSIZE, (100, endless))
        source.wait_for_log("cannot write the checkpoint")
        kept = path.read_bytes()
        assert source.request("PATCH", "/scenario", {"clutter.power_db": 1})[1]["checkpointed"] is False
        assert source.request("GET", "/healthz")[0] == 503
        reached = source.status()["seq"]
        assert any(frame.seq > reached for frame in frames)
        assert path.read_bytes() == kept
        process.rlimit(psutil.RLIMIT_FSIZE, (endless, endless))
        source.wait_for_log("being written again")
        process.rlimit(psutil.RLIMIT_FSIZE, (100, endless))
        assert source.stop() == 1
    assert frames.counts.missed == 0
    assert read_checkpoint(path).manifest["scenario"]["change"]
    # The mark stays, since the checkpoint does not tell where the stream stopped.
    assert sorted(file.name for file in tmp_path.iterdir()) == [".state.lock", "state"]


def serve(path, *options):
    common = ["--zmq", free_endpoint(), "--pace=free", "--wait-for=0", "--frames=3", "--checkpoint", path]
    return cluttercast("serve", *flags(SMALL), *common, *options)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "state"
    assert serve(path).returncode == 0
    return path


def test_a_finished_run_goes_on_for_as_many_frames_again(good, tmp_path):
    path = shutil.copy(good, tmp_path / "state")
    with Serve(*flags(SMALL), "--pace=free", "--frames=3", "--checkpoint", path) as source:
        reference = Reference(SMALL)
        assert [reference.check(frame) for frame in subscribe(source.url)] == [3, 4, 5]


@pytest.mark.parametrize(
    ("cut", "options", "cause"),
    [
        (-9, [], "is damaged"),
        (0, [], "is not a checkpoint"),
        (None, ["--set=seed=6"], "differ in seed"),
        (None, ["--set=speckle.doppler_hz=1"], "differ in speckle.doppler_hz"),
        (None, ["--cells=0:8"], "another --cells"),
        (None, ["--dtype=ci16_le"], "another --dtype"),
    ],
)
def test_an_unfit_checkpoint_is_refused_and_left_as_it_is(good, tmp_path, cut, options, cause):
    path, data = tmp_path / "state", good.read_bytes()[:cut]
    path.write_bytes(data)
    result = serve(path, *options)
    assert (result.returncode, cause in result.stderr, path.read_bytes()) == (2, True, data), result.stderr


def test_an_unwritable_checkpoint_is_refused_at_the_start(tmp_path):
    result = serve(tmp_path / "absent" / "state")
    assert result.returncode == 2
    assert "cannot write the checkpoint" in result.stderr


@settings(max_examples=200)
@given(data=st.data())
def test_any_flipped_bit_is_noticed(good, data):
    content = bytearray(good.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    path = good.with_name("flipped")
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(path)


def sealed(path, body):
    path.write_bytes(MAGIC + body + hashlib.sha256(MAGIC + body).digest())
    return path


def test_a_later_version_is_named(tmp_path):
    with pytest.raises(InputError, match="has version 3"):
        read_checkpoint(sealed(tmp_path / "state", msgpack.packb({"version": 3})))


@settings(max_examples=400)
@given(data=st.data())
def test_fuzzed_contents_with_a_right_checksum_are_refused_or_usable(good, data):
    fields = msgpack.unpackb(good.read_bytes()[len(MAGIC) : -32])
    junk = st.none() | st.integers(-2, 2**64 - 1) | st.text() | st.binary() | st.lists(st.integers(-2, 2**40))
    junk |= st.sampled_from(["|O", "<f8", "<i4", "<c99", "{}", "[]", {}])
    holder = data.draw(st.sampled_from([fields, fields["snapshot"], *fields["snapshot"].values()]))
    holder[data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else [0, 1, 2]))] = data.draw(
        junk
    )
    body = bytearray(msgpack.packb(fields))
    if data.draw(st.booleans()):
        body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    path, source = sealed(good.with_name("fuzzed"), bytes(body)), Reference(SMALL).source
    with contextlib.suppress(InputError):
        checkpoint = read_checkpoint(path)
        resume(path, checkpoint, source.scenario, published=0)
        source.restore(checkpoint.snapshot)
        assert source.read(2).dtype == np.complex64


def test_a_version_1_checkpoint_resumes_with_the_samples_that_it_always_did(tmp_path):
    """The fixture is a shard of a whole scene, stopped after frame 699 and one live change."""
    stored = ROOT / "tests" / "fixtures" / "v1"
    path = shutil.copy(stored / "checkpoint", tmp_path / "state")
    checkpoint = read_checkpoint(path)
    (tmp_path / "run.json").write_text(json.dumps(checkpoint.manifest))
    with Serve(tmp_path / "run.json", "--pace=free", "--frames=4", "--checkpoint", path) as source:
        frames = list(subscribe(source.url))
    assert [(f.stream, f.seq) for f in frames] == [(checkpoint.manifest["stream"], 700 + n) for n in range(4)]
    # Another processor may round differently.
    expected = np.load(stored / "checkpoint.npy")
    np.testing.assert_allclose(np.concatenate([frame.iq for frame in frames]), expected, rtol=1e-4, atol=1e-4)
