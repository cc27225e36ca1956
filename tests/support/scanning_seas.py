"""Small seas with a swell or a turning antenna for `verify`, and faults to plant in them."""

from cluttercast import ClutterSource, load_scenario
from support.swells import deep_water

#: 20 turns, or 8 periods of the swell. A staring beam takes more, at a lower PRF.
PULSES = 16_000
PLAIN = {
    "version": 2,
    "radar": {"prf_hz": 400, "range_cells": 96, "frequency_hz": 3e9, "cell_m": 5, "first_range_m": 100},
    "texture": {"law": "gamma", "shape": 2, "acf": {"decorrelation_s": 0.5}},
    "speckle": {"doppler_hz": 10, "doppler_std_hz": 15},
}
ANTENNA = {"antenna": {"rpm": 30, "beamwidth_deg": 3, "azimuth_deg": 20}}
SWELL = {"swell": {"period_s": 5, "from_deg": 300}}
PLATFORM = {"platform": {"speed_m_s": 3, "course_deg": 80}}
WIND = {"wind": {"from_deg": 200, "upwind_db": 10, "upwind_doppler_hz": 30}}
NOISE = {"noise": {"cnr_db": 15}}
STARE = {"antenna": {"rpm": 0, "beamwidth_deg": 3, "azimuth_deg": 320}, "radar.prf_hz": 100}
BOAT = {"range_m": 300, "azimuth_deg": 150, "speed_m_s": 4, "course_deg": 20, "scr_db": 30}
LINES = [{"doppler_hz": -40, "doppler_std_hz": 10}, {"doppler_hz": 50, "doppler_std_hz": 20, "power_db": -4}]
SCANNED = ANTENNA | SWELL
SHIP = SCANNED | PLATFORM | WIND

SEAS = {
    "ship": SHIP | NOISE | {"target": [BOAT, {**BOAT, "azimuth_deg": 290, "swerling": 1}]},
    "staring": STARE | SWELL,
    "staring ship": STARE | SWELL | PLATFORM | WIND | NOISE | {"target": [{**BOAT, "azimuth_deg": 320}]},
    "along the crests": STARE | {"swell": {"period_s": 5, "from_deg": 230, "spread_deg": 3}},
    "pure swell": ANTENNA | {"swell": {"period_s": 7, "spread_deg": 2, "share": 0.95}},
    "antenna": ANTENNA,
    "platform": PLATFORM,
    "aircraft": ANTENNA | NOISE | {"platform": {"speed_m_s": 150, "course_deg": 10}},
    "gale": ANTENNA | {"wind": {"upwind_db": 24}, "noise.cnr_db": 5, "texture.shape": 0.5},
    "no texture": ANTENNA | PLATFORM | WIND | {"texture": {"law": "constant"}},
    "slow texture": SCANNED | {"texture.acf.decorrelation_s": 15, "texture.range_acf.length_cells": 2},
    "spiky swell": SCANNED | {"texture.shape": 0.1},
    "two lines": SHIP | {"speckle": {"component": LINES}},
    "three channels": SHIP | NOISE | {"channel": [{}, {"power_db": -5}, {"law": "lognormal", "sigma": 0.8}]},
    "live changes": SHIP
    | {
        "change": [
            {"first_pulse": 3001, "set": {"clutter": {"power_db": 6}, "target": [BOAT]}},
            {"first_pulse": 9100, "set": {"noise": {"cnr_db": 10}, "speckle": {"doppler_hz": -50}}},
        ]
    },
}


def sea(name, seed=1, **changes):
    return load_scenario(load_scenario(PLAIN, {"seed": seed, **SEAS[name]}), changes)


def changed(**changes):
    """Makes the samples of a scenario that is not the one asked for."""
    return lambda scenario: ClutterSource(load_scenario(scenario, changes)).read(PULSES)


def standing(scenario):
    """The texture is that seen from a ship that keeps pace with the crests."""
    surfing = {"speed_m_s": deep_water(5)[1], "course_deg": 120}
    texture = ClutterSource(load_scenario(scenario, {"platform": surfing}), component="texture")
    return texture.read(PULSES) ** 0.5 * ClutterSource(scenario, component="speckle").read(PULSES)


def unbroadened(scenario):
    speckle = ClutterSource(load_scenario(scenario, {"antenna.rpm": 0}), component="speckle")
    return ClutterSource(scenario, component="texture").read(PULSES) ** 0.5 * speckle.read(PULSES)


#: For each fault: the sea, what makes its samples, and the check that must fail.
FAULTS = {
    **{
        f"{fault}, {name}": (name, make, "wave speed")
        for name in ("ship", "staring")
        for fault, make in {
            "period 20% long": changed(**{"swell.period_s": 6}),
            "period 20% short": changed(**{"swell.period_s": 4}),
            "swell reversed": changed(**{"swell.from_deg": 120}),
        }.items()
    },
    "swell stands, scanned": ("slow texture", standing, "wave speed"),
    "swell stands, staring": ("staring", standing, "wave speed"),
    "swell 30° off": ("ship", changed(**{"swell.from_deg": 330}), "wave direction"),
    "texture too slow": (
        "antenna",
        changed(**{"texture.acf.decorrelation_s": 2}),
        "texture after a turn through IQ",
    ),
    "no broadening": ("antenna", unbroadened, "scan broadening"),
    "rpm 25% high": ("antenna", changed(**{"antenna.rpm": 37.5}), "scan broadening"),
    "rpm 25% low": ("antenna", changed(**{"antenna.rpm": 22.5}), "scan broadening"),
    "beam 25% wide": ("ship", changed(**{"antenna.beamwidth_deg": 3.75}), "scan broadening"),
    "beam 25% narrow": ("ship", changed(**{"antenna.beamwidth_deg": 2.25}), "scan broadening"),
    "platform's sign": ("ship", changed(**{"platform.course_deg": 260}), "Doppler by bearing"),
    "no wind in the Doppler": ("ship", changed(**{"wind.upwind_doppler_hz": 0}), "Doppler by bearing"),
    "no wind in the power": ("ship", changed(**{"wind.upwind_db": 0}), "power by bearing"),
    "boat a cell off": ("ship", changed(target=[{**BOAT, "range_m": 305}]), "target power"),
    "boat a beam off": ("ship", changed(target=[{**BOAT, "azimuth_deg": 153}]), "target power"),
}
