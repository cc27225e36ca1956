from types import SimpleNamespace

import pytest

from cluttercast.bench import timing


def test_a_spell_of_load_moves_no_rate(monkeypatch):
    """The clock is made up: each call takes its job's own time, and ten times that for a while."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(timing, "time", clock)

    def job(seconds):
        def run():
            clock.now += seconds * (10 if 1 < clock.now < 5 else 1)
            return 100

        return run

    assert timing.rates([job(0.01), job(0.04)], seconds=7) == pytest.approx([10_000, 2_500])
