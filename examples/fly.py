"""Flies a target in closed loop: python examples/fly.py

Start a source first: cluttercast serve --http 127.0.0.1:8080 --set radar.pulses_per_frame=1

A hundred times a second the loop reads from the stream where the target is, and steers it toward a point
that swings to and fro. A rig would put its own tracker and guidance in the same two places.
"""

import argparse
import math

import cluttercast

STEP_S, CELL_M, WAVELENGTH_M = 0.01, 1.0, 0.23
FASTEST_M_S, GAIN_PER_S = 50.0, 4.0


def goal(seconds: float) -> float:
    return 100 + 30 * math.sin(seconds)


def target(position: float, speed_m_s: float) -> dict[str, float]:
    """An opening target has a negative Doppler."""
    return {"cell": round(position), "doppler_hz": -2 * speed_m_s / WAVELENGTH_M, "scr_db": 20}


def fly(stream: str, control: str, seconds: float) -> None:
    position, steps, next_s, end_s = 100.0, 0, 0.0, None
    with cluttercast.subscribe(stream, timeout_s=60) as frames, cluttercast.Remote(control) as source:
        for frame in frames:
            now_s = frame.first_pulse / frame.prf_hz
            end_s = end_s or now_s + seconds
            if now_s >= end_s:
                break
            if now_s < next_s:
                continue
            seen = frame.targets[-1]["cell"] if frame.targets else position
            wanted = GAIN_PER_S * (goal(now_s) - seen) * CELL_M
            speed_m_s = max(-FASTEST_M_S, min(wanted, FASTEST_M_S))
            position += speed_m_s * STEP_S / CELL_M
            pulse = source.change({"target": [target(position, speed_m_s)]})
            if steps % 50 == 0:
                print(f"seen in cell {seen:.0f}, goal {goal(now_s):.0f}; steered from pulse {pulse}")
            steps, next_s = steps + 1, now_s + 0.999 * STEP_S


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Steer a target from a loop.")
    parser.add_argument("--stream", default="tcp://127.0.0.1:5555")
    parser.add_argument("--control", default="127.0.0.1:8080")
    parser.add_argument("--seconds", type=float, default=10)
    fly(**vars(parser.parse_args()))
