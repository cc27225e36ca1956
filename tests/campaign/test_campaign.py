import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.campaign.rates import clustered_rate
from cluttercast.campaign.spikes import spike_events
from cluttercast.campaign.trials import run_campaign
from cluttercast.model import fit_model
from support.network import wait_until
from support.receivers import matched, receiver

SEA = {"seed": 5, "radar.range_cells": 32, "texture.law": "gamma", "target": [{"cell": 3, "scr_db": 8}]}
SIZE = {"trials": 24, "pulses": 64}


def sea(**more):
    return load_scenario("default", {**SEA, **more})


def above(level):
    return lambda iq: np.abs(iq) ** 2 > level


@pytest.fixture(scope="module")
def serial():
    return run_campaign(sea(), above(5), **SIZE)


def test_counts_depend_on_the_seed_alone(serial):
    with ThreadPoolExecutor(3) as executor:
        assert np.array_equal(run_campaign(sea(), above(5), executor=executor, **SIZE).counts, serial.counts)
    assert np.array_equal(run_campaign(sea(), above(5), trials=5, pulses=64).counts, serial.counts[:5])
    assert len(np.unique(serial.counts, axis=0)) > 20
    # A neighbouring seed must not give the same trials, shifted by one.
    other = run_campaign(sea(seed=6), above(5), **SIZE)
    assert len(np.unique(np.vstack([serial.counts, other.counts]), axis=0)) > 40


def test_a_drawn_seed_replays():
    first = run_campaign(sea(seed=None), above(2), trials=3, pulses=16)
    assert run_campaign(sea(seed=first.seed), above(2), trials=3, pulses=16) == first


def test_decisions_are_scored_against_a_moving_target():
    target = {"cell": 3, "scr_db": 60, "cells_per_s": 125, "start_s": 0.016, "end_s": 0.048}
    scenario = sea(target=[target])
    each_pulse = run_campaign(scenario, above(1e4), trials=2, pulses=64)
    assert each_pulse.counts.tolist() == [[0, 64 * 32 - 32, 32, 32]] * 2

    def in_fours(iq):
        decisions = np.ma.array(above(1e4)(iq).reshape(4, 16, -1).any(1))
        decisions[:, 20:] = np.ma.masked
        return decisions

    assert run_campaign(scenario, in_fours, trials=1, pulses=64).counts.tolist() == [[0, 74, 6, 6]]
    once = run_campaign(scenario, lambda iq: above(1e4)(iq).any(0), trials=1, pulses=64)
    assert once.counts.tolist() == [[0, 27, 5, 5]]


@pytest.mark.parametrize("swerling", [0, 1])
@pytest.mark.parametrize("snr_db", [5, 10, 13])
def test_detection_in_noise_matches_the_closed_form(swerling, snr_db):
    # The clutter lies 100 dB under the noise, whose power is 1.
    targets = [{"cell": cell, "scr_db": 100 + snr_db, "swerling": swerling} for cell in range(16)]
    scenario = sea(**{"clutter.power_db": -100, "noise.cnr_db": -100, "target": targets})
    level, snr = -np.log(1e-3), 10 ** (snr_db / 10)
    result = run_campaign(scenario, above(level), trials=24, pulses=4096, confidence=0.999)
    expected = np.exp(-level / (1 + snr)) if swerling else stats.ncx2.sf(2 * level, 2, 2 * snr)
    assert result.detection.low < expected < result.detection.high
    assert result.detection.high - result.detection.low < 0.03
    assert result.false_alarm.low < 1e-3 < result.false_alarm.high < 1.25e-3


@pytest.mark.parametrize("clusters_per_trial", [0.02, 0.2, 5])
def test_intervals_cover_the_rate_of_clustered_events(clusters_per_trial):
    random, trials, decisions, size = np.random.default_rng(1), 100, 10**6, 8
    truth, covered, covered_if_independent = clusters_per_trial * size / decisions, 0, 0
    for _ in range(400):
        counts = [random.geometric(1 / size, n).sum() for n in random.poisson(clusters_per_trial, trials)]
        rate = clustered_rate(counts, [decisions] * trials, 0.95, cluster=64)
        covered += rate.low <= truth <= rate.high
        covered_if_independent += abs(rate.events - truth * rate.decisions) < 2 * np.sqrt(rate.events)
    assert covered >= 370
    assert covered_if_independent < 240


def test_intervals_cover_a_rate_that_lies_in_spikes_too_rare_for_most_campaigns():
    """Frozen Pareto textures of shape 3, under noise, drawn by SciPy."""
    random, law, trials, rows, level = np.random.default_rng(2), stats.invgamma(3, scale=2), 60, 4096, 90
    truth = law.expect(lambda v: np.exp(-level / (v + 10)))
    keys = {"texture.law": "inverse_gamma", "texture.shape": 3, "texture.acf.decorrelation_s": 100}
    model, total = fit_model(sea(**keys, **{"noise.cnr_db": -10})), trials * rows
    spike = spike_events(model, pulses=rows, rows=rows, decisions=total, rate=truth, chance=0.025)
    assert spike == pytest.approx(rows * (np.exp(-level / (law.isf(0.025 / trials) + 10)) - truth), rel=0.01)
    counts = random.binomial(rows, np.exp(-level / (law.rvs((400, trials), random_state=random) + 10)))
    rates = [clustered_rate(row, [rows] * trials, 0.95, rows, spike) for row in counts]
    assert sum(not rate.low <= truth <= rate.high for rate in rates) <= stats.binom.isf(0.01, 400, 0.05)
    assert np.median([rate.high for rate in rates]) < 10 * truth


def test_a_campaign_allows_for_a_spike_only_where_the_law_has_them():
    def width(**keys):
        scenario = sea(
            **{"texture.acf.decorrelation_s": 100, "noise.cnr_db": -10, "radar.range_cells": 4}, **keys
        )
        rate = run_campaign(scenario, above(70), trials=20, pulses=4096).false_alarm
        return rate.high / rate.rate

    assert width(**{"texture.law": "constant"}) < 1.2
    assert width(**{"texture.law": "inverse_gamma", "texture.shape": 3}) > 2


def test_no_event_gives_a_limit_that_follows_the_clutters_memory():
    def high(**keys):
        return run_campaign(sea(**keys), above(1e9), trials=10, pulses=8192).false_alarm.high

    # None of 310 independent cells: the binomial limit.
    assert high(**{"texture.acf.decorrelation_s": 100}) >= 1 - 0.025 ** (1 / 310)
    assert high(**{"texture.law": "constant"}) < 2e-4


def test_a_miss_of_the_fit_is_logged_once_and_other_sources_still_log_it(caplog):
    scenario = sea(**{"texture.shape": 0.05})
    with ThreadPoolExecutor(2) as executor:
        run_campaign(scenario, above(5), trials=4, pulses=8, executor=executor)
    assert sum("CDF is off" in message for message in caplog.messages) == 1
    ClutterSource(scenario)
    assert sum("CDF is off" in message for message in caplog.messages) == 2


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=30), st.floats(0, 1000))
def test_misses_get_the_mirror_image_of_the_interval_of_events(events, spike):
    assume(2 * sum(events) != 1000 * len(events))
    one, other = (
        clustered_rate(counts, [1000] * len(events), 0.95, 500, spike)
        for counts in (events, 1000 - np.array(events))
    )
    assert (one.low, one.high) == pytest.approx((1 - other.high, 1 - other.low))


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 10**9)), min_size=1, max_size=30))
def test_an_interval_holds_its_rate(trials):
    rate = clustered_rate([hits for hits, _ in trials], [sum(trial) for trial in trials], 0.9, cluster=4)
    assert 0 <= rate.low < rate.high <= 1
    assert rate.low <= rate.rate <= rate.high if rate.decisions else np.isnan(rate.rate)


@pytest.mark.parametrize(
    ("detector", "options", "words"),
    [
        (np.abs, {}, "booleans"),
        (lambda iq: above(1)(iq).T, {}, "shape"),
        (lambda iq: above(1)(iq)[:7], {}, "divide"),
        (None, {}, "detector"),
        (above(1), {"trials": 0}, "trials"),
        (above(1), {"pulses": 2**40}, "pulses"),
        (above(1), {"confidence": 95}, "confidence"),
    ],
)
def test_bad_input_is_named(detector, options, words):
    with ThreadPoolExecutor(1) as executor, pytest.raises(InputError, match=words):
        run_campaign(sea(), detector, executor=executor, **SIZE | options)


def test_dask_gives_the_serial_counts_also_when_a_worker_is_killed(serial, tmp_path):
    from distributed import Client, LocalCluster

    victim = tmp_path / "victim"

    def dies_once(iq):
        try:
            with victim.open("x") as file:
                file.write(str(os.getpid()))
        except FileExistsError:
            return np.abs(iq) ** 2 > 5
        os.kill(os.getpid(), signal.SIGKILL)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **options) as cluster,
        Client(cluster) as client,
    ):
        calm = run_campaign(sea(), above(5), executor=client.get_executor(), **SIZE)
        before = set(client.run(os.getpid).values())
        troubled = run_campaign(sea(), dies_once, executor=client.get_executor(), **SIZE)
        assert int(victim.read_text()) in before
        wait_until(lambda: set(client.run(os.getpid).values()) - before)
    assert np.array_equal(calm.counts, serial.counts)
    assert np.array_equal(troubled.counts, serial.counts)
    assert troubled == serial


def test_with_a_waveform_a_target_counts_where_its_echo_starts():
    scenario = receiver(100, 250, target=[{"cell": 195, "scr_db": 60}], **{"waveform.model": "barker"})

    def detector(rows):
        return np.abs(matched(rows, scenario.waveform.samples())[2]) > 500

    assert run_campaign(scenario, detector, trials=3, pulses=4).counts.tolist() == [[0, 99, 1, 1]] * 3
