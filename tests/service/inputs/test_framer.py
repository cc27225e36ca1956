"""Bare input gives the right samples, or a message that names the cause."""

import io
import json
import pickle
import subprocess
from contextlib import closing

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.service.inputs.framer import Framer
from cluttercast.service.inputs.not_samples import foreign_kind
from cluttercast.service.inputs.scene import Scene
from cluttercast.service.inputs.zmq_feed import ZmqFeed
from cluttercast.wire.codec import encode_mqtt_frame
from support.commands import missing
from support.network import wait_until
from support.samples import noise
from support.sender import Sender
from support.streams import header

SCENE = Scene(channels=1, cells=range(32), prf_hz=1000, pulses_per_frame=32, seq=0, pulse=0)
IQ = noise(32, 32)
PAIRS = np.round(IQ.view(np.float32) * 20)


def framed(*messages, **options):
    framer, spans = Framer("tcp://a:1", SCENE, **options), []
    for message in messages:
        framer.add(list(map(memoryview, message if isinstance(message, tuple) else [message])))
        spans += iter(framer.span, None)
    return np.concatenate([span.iq for span in spans])


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (saved(IQ), "npy"),
        (pickle.dumps(IQ), "pickles"),
        (pickle.dumps(IQ, 3), "pickles"),
        (json.dumps({"iq": PAIRS.tolist()}).encode(), "JSON"),
        (json.dumps(PAIRS.tolist()).encode(), "JSON"),
        (b"radar 7 is warming up, please wait", "text"),
        (encode_mqtt_frame(header(), bytes(48)), "MQTT"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_samples_is_refused_at_first_and_left_out_later(message, cause, caplog):
    with pytest.raises(InputError, match=cause):
        framed(message)
    np.testing.assert_array_equal(framed(IQ[:5].tobytes(), message, IQ[5:].tobytes()), IQ)
    assert cause in caplog.text


def test_gnu_radios_own_pdus_are_recognised():
    script = """
import pmt
samples = pmt.init_c32vector(512, [0.5 - 1j] * 512)
tags = pmt.to_pmt({"rx_time": 1.5, "gain": 3})
for pdu in (pmt.cons(pmt.PMT_NIL, samples), pmt.cons(tags, samples), samples):
    print(pmt.serialize_str(pdu).hex())
"""
    made = subprocess.run(["/usr/bin/python3", "-c", script], capture_output=True, text=True, check=False)
    for line in made.stdout.split() or missing("gnuradio"):
        with pytest.raises(InputError, match=r"PDUs.*PUSH Sink"):
            framed(bytes.fromhex(line))


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("ci16", (100 * PAIRS).astype("<i2")),
        ("ci16_be", (100 * PAIRS).astype(">i2")),
        ("ci8", PAIRS.astype("i1")),
        ("cu8", (PAIRS + 128).astype("u1")),
        ("cf64", IQ.astype("<c16").view("<f8")),
        ("cf32_be", IQ.astype(">c8").view(">f4")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_sample_type_is_named_and_then_read(name, stored):
    with pytest.raises(InputError, match=f"give --sample-type {name}$"):
        framed(bytes(IQ.nbytes), stored.tobytes() * 4)
    expected = (stored.astype(np.float32) - 128 * (name == "cu8")).view(np.complex64)
    np.testing.assert_array_equal(framed(stored.tobytes(), sample_type=name), expected)


@given(seed=st.integers(0, 2**32), level=st.floats(-30, 15), kind=st.sampled_from(["noise", "beam", "holes"]))
def test_true_samples_of_any_level_are_taken(seed, level, kind):
    rng = np.random.default_rng(seed)
    iq = (rng.normal(size=(32, 32, 2)) @ [1, 1j] * 10**level).astype(np.complex64)
    if kind == "beam":
        iq *= np.exp(-(np.arange(32.0) ** 2))
    elif kind == "holes":
        iq[:, :9] = complex(np.nan, np.nan)
    np.testing.assert_array_equal(framed(iq.tobytes()), iq)
    data = memoryview(iq.tobytes())
    assert not any(foreign_kind(data[start:]) for start in range(0, len(data), 37))


def test_a_shift_in_mid_run_is_told(caplog):
    framed(IQ.tobytes(), b"\1\2", IQ.tobytes())
    assert "frame 1 does not look like cf32_le" in caplog.text


@pytest.mark.parametrize(("key", "expected"), [(None, [1, 1]), ("vv", [2, 2]), ("*", [1, 2, 1, 2])])
def test_of_two_keys_one_is_taken(key, expected, caplog):
    messages = [(b"hh", IQ.tobytes()), (b"vv", (2 * IQ).tobytes())] * 2
    np.testing.assert_array_equal(framed(*messages, key=key), np.concatenate([n * IQ for n in expected]))
    assert ("taking the key 'hh' and leaving out 'vv'" in caplog.text) == (key is None)


def test_a_counter_or_header_before_the_samples_is_no_key_but_numbers_by_turns_are():
    for headers in ([bytes([n % 256]) for n in range(320)], [b'{"seq": %d}' % n for n in range(320)]):
        messages = [(head, IQ[index % 32].tobytes()) for index, head in enumerate(headers)]
        np.testing.assert_array_equal(framed(*messages), np.tile(IQ, (10, 1)))
    with pytest.raises(InputError, match="by turns under the keys '1' and '0'"):
        framed(*[(key, IQ[0].tobytes()) for key in (b"0", b"1", b"0")])


@pytest.mark.parametrize(
    ("kind", "prefix", "cure"), [(zmq.PUB, "pull+", "leave out pull+"), (zmq.PUSH, "", "put pull+ before")]
)
def test_a_socket_of_the_other_kind_gets_its_cure(kind, prefix, cure, caplog):
    with Sender(kind=kind) as sender, closing(ZmqFeed(prefix + sender.url, SCENE)) as feed:
        wait_until(lambda: feed.take(0.02) or caplog.text)
    assert cure in caplog.text
