"""What the wire format could not carry is refused before the first frame, and nothing else is."""

import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.service import wire_limits
from cluttercast.service.served_stream import ServedStream
from cluttercast.wire.codec import encode_header
from support.outputs import settings
from support.streams import SMALL, header

TARGETS = st.lists(
    st.fixed_dictionaries(
        {
            "cell": st.integers(0, 63),
            "cells_per_s": st.sampled_from([0, 70, -330, 1000, -1000]),
            "start_s": st.sampled_from([0, 0.003, 0.05]),
        },
        optional={"end_s": st.sampled_from([0.051, 0.08])},
    ),
    max_size=4,
)
CHANGES = st.lists(
    st.fixed_dictionaries(
        {"first_pulse": st.integers(0, 99), "set": st.fixed_dictionaries({"target": TARGETS}) | st.just({})}
    ),
    max_size=4,
).map(lambda changes: sorted(changes, key=lambda change: change["first_pulse"]))


def scene(**keys):
    return load_scenario("default", SMALL | keys)


@given(targets=TARGETS, changes=CHANGES, first_cell=st.sampled_from([0, 40]))
def test_the_planned_truth_is_counted_closely_and_never_short(targets, changes, first_cell):
    scenario, cells = scene(target=targets, change=changes), range(first_cell, 64)
    source = ClutterSource(scenario, cells=cells)
    most = max(len(source.truth(first, 16)) for first in range(0, 320, 16))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wire_limits, "MOST_VISITS", most + 2 * 4 * (len(changes) + 1))
        wire_limits.check_planned_targets(scenario, cells, range(320))
        patch.setattr(wire_limits, "MOST_VISITS", most - 1)
        if most:
            with pytest.raises(InputError, match="header has room"):
                wire_limits.check_planned_targets(scenario, cells, range(320))


def test_a_crowd_is_refused_only_where_it_would_be_in_one_frame():
    def stream(*flags, spacing_s):
        crowd = [{"cells_per_s": 1000, "start_s": 9 + spacing_s * index} for index in range(1000)]
        plan = [{"first_pulse": 9000, "set": {"target": crowd}}]
        return ServedStream(scene(change=plan), None, settings(*flags), None)

    with pytest.raises(InputError, match="in the frame at pulse 9,008"):
        stream(spacing_s=0)
    stream(spacing_s=0.01)
    stream("--frames=500", spacing_s=0)
    stream("--gnuradio=tcp://127.0.0.1:1", spacing_s=0)


def test_the_most_truth_of_the_largest_kind_fits_a_header():
    largest = {"id": 4095, "cell": (1 << 20) - 1, "first_pulse": 1 << 52, "pulses": 1 << 24, "swerling": 4}
    [entry] = ClutterSource(scene(target=[{}])).truth(0, 1)
    assert len(encode_header(header(targets=[entry | largest] * wire_limits.MOST_VISITS))) > 1_000_000


def test_an_inputs_truth_is_cut_to_what_fits():
    entries = [{"note": "x" * 1000}] * 2000
    kept = wire_limits.fitted_truth(entries, any_size=True)
    assert len(kept) == pytest.approx((1 << 20) / len(msgpack.packb(entries[0])), abs=3)
    assert encode_header(header(targets=kept))


def test_a_manifest_never_outgrows_what_the_outputs_carry(monkeypatch):
    stream = ServedStream(scene(), None, settings(), None)
    source = stream.open(ClutterSource)
    before = stream.changes.announced.manifest
    limit = len(before) + 3000
    stream.change({"target": [{}] * 15}, None, limit)
    assert len(before) + 1500 < len(stream.changes.announced.manifest)
    stream.change({"target": [{}] * 30}, 48, limit)
    assert len(stream.changes.announced.manifest) <= limit
    assert json.loads(stream.changes.announced.manifest)["pulses"] == [0, 48]
    monkeypatch.setattr("cluttercast.service.served_stream.MAX_MANIFEST_BYTES", len(before) + 1000)
    with pytest.raises(InputError, match="plan fewer changes"):
        ServedStream(source.scenario, None, settings(), None).open(ClutterSource)


def test_a_frame_just_over_the_limit_is_shown_to_be_over():
    with pytest.raises(InputError, match="268,435,968 bytes, and the wire format's limit is 268,435,456"):
        ServedStream(scene(**{"radar.pulses_per_frame": 524_289}), None, settings(), None)
