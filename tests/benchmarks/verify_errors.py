"""How often `verify` is wrong: failures of right samples, ours and others', and faults that it lets by.

Exits 1 if right samples of one kind fail in more than 3 runs of 100, or a fault is missed once. The first
argument is the number of seeds (100); faults, and presets at their usual length, get a fifth of
them. Any others name the kinds to run.
"""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast.verify import verify
from support import foreign_lines, foreign_seas, scanning_seas, seas

MOST_FAILURES = 0.03
PRESETS = ("default", "marine")
FAULTS = (seas.texture_not_rooted, seas.width_off, seas.speckle_reset, seas.texture_reset, seas.frame_dropped)


def generated(name, path, seed):
    if name == "default":
        return verify("default", overrides={"seed": seed})
    return verify(seas.sea(name, seed), pulses=seas.PULSES)


def bare(name, path, seed):
    scenario = seas.sea(name, seed)
    return verify(scenario, foreign_seas.saved(path, seas.read(scenario)))


def lines(name, path, seed):
    return verify(foreign_lines.sea(name, seed), pulses=foreign_lines.PULSES)


def foreign(case, path, seed):
    tables, make, *_ = case
    return verify(tables, foreign_seas.saved(path, make(np.random.default_rng(seed))))


def spoiled(fault, path, seed):
    scenario = seas.sea("k", seed, **{"noise.cnr_db": 30} if fault is seas.width_off else {})
    return verify(scenario, foreign_seas.saved(path, fault(scenario)))


def scanning(name, path, seed):
    if name == "marine":
        return verify("marine", overrides={"seed": seed})
    return verify(scanning_seas.sea(name, seed), pulses=scanning_seas.PULSES)


def planted(fault, path, seed):
    """It counts as caught only if the check that is meant for it fails."""
    name, make, meant = fault
    scenario = scanning_seas.sea(name, seed)
    result = verify(scenario, foreign_seas.saved(path, make(scenario)))
    return replace(result, checks=tuple(check for check in result.checks if check.name == meant))


RIGHT = {
    "generated": {name: partial(generated, name) for name in [*seas.SEAS, "default"]},
    "bare": {name: partial(bare, name) for name in seas.SEAS},
    "foreign": {name: partial(foreign, case) for name, case in foreign_seas.RIGHT.items()},
    "lines": {name: partial(lines, name) for name in foreign_lines.OURS},
    "foreign-lines": {name: partial(foreign, case) for name, case in foreign_lines.RIGHT.items()},
    "scanning": {name: partial(scanning, name) for name in [*scanning_seas.SEAS, "marine"]},
}
WRONG = {
    "wrong": {
        **{fault.__name__: partial(spoiled, fault) for fault in FAULTS},
        **{name: partial(foreign, case) for name, case in foreign_seas.WRONG.items()},
    },
    "wrong-lines": {name: partial(foreign, case) for name, case in foreign_lines.WRONG.items()},
    "wrong-scanning": {name: partial(planted, fault) for name, fault in scanning_seas.FAULTS.items()},
}


def verdicts(title, run, path, seeds):
    found, checks = Counter(), Counter()
    for seed in range(seeds):
        result = run(path, seed)
        found[result.verdict] += 1
        checks.update(check.name for check in result.checks if check.status == "fail")
    print(f"{title:50}", dict(found), dict(checks.most_common(3)) or "", flush=True)
    return found


def main():
    seeds, names, good = int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:], True
    with tempfile.TemporaryDirectory() as folder:
        for group, runs in (RIGHT | WRONG).items():
            total = Counter()
            for name, run in runs.items():
                if names and not {name, group} & {*names}:
                    continue
                count = max(seeds // 5, 1) if group in WRONG or name in PRESETS else seeds
                found = verdicts(f"{group}: {name}", run, Path(folder, "samples.npy"), count)
                good &= (
                    found["fail"] == count
                    if group in WRONG
                    else found["fail"] <= max(MOST_FAILURES * count, 1)
                )
                total += found
            print(f"{group}, in all:", dict(total), flush=True)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
