"""Sensitivity, specificity and delay of the Park/Haar detector on synthetic waveforms.

    python -m benchmarks.park_haar [--cases 300] [--seed 1]

The feeder carries 100 A at a power factor of 0.8 to 1, up to 0.2 Hz off nominal, with 0.5 % noise.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.detection.elements.park_haar_waveform import WaveformDetector
from faultlocus.phasors import PHASES, Floats

RATES_HZ = (4_000, 10_000, 20_000)
NOMINAL_HZ = 60
LOAD_PEAK_A = 100 * np.sqrt(2)
SECONDS = 0.3
DEADLINE_MS = 21.5  # the paper's slowest detection
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")
VOLTAGES = np.exp(-2j * np.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class Moment:
    """One draw. Arrays are [sample, 1]."""

    rng: np.random.Generator
    omega: float
    angle: Floats  # of phase A's voltage
    age_s: Floats  # since the disturbance began; 0 before
    start_angle: float

    def load(self) -> Floats:
        lag = np.arccos(self.rng.uniform(0.8, 1))
        return (LOAD_PEAK_A * VOLTAGES * np.exp(1j * (self.angle - lag))).real


def fault(moment: Moment) -> Floats:
    """2 to 20 times the load current, through a loop with an X/R of 1 to 10, with that loop's offset."""
    rng, kind = moment.rng, str(moment.rng.choice(FAULT_TYPES))
    x_over_r, involved = rng.uniform(1, 10), np.array([phase in kind for phase in PHASES])
    drive = involved * (VOLTAGES - (0 if kind.endswith("G") else VOLTAGES[involved].mean()))
    peaks_a = drive / np.abs(drive).max() * LOAD_PEAK_A * 2 * 10 ** rng.uniform() * np.exp(-1j * np.arctan(x_over_r))
    offset = np.exp(1j * moment.start_angle - moment.age_s * moment.omega / x_over_r)
    return moment.load() + (peaks_a * (np.exp(1j * moment.angle) - offset)).real * (moment.age_s > 0)


def clipped_fault(moment: Moment) -> Floats:
    """The same, on inputs that end at 2 to 4 times the load's peak."""
    limit_a = moment.rng.uniform(2, 4) * LOAD_PEAK_A
    return fault(moment).clip(-limit_a, limit_a)


def capacitor(moment: Moment) -> Floats:
    """An uncharged bank of 10 to 60 % of the load closes: the exact current of a series RLC circuit."""
    rng, omega = moment.rng, moment.omega
    farads = rng.uniform(0.1, 0.6) * LOAD_PEAK_A / omega  # for a supply of 1 V
    ringing, damping = 2 * np.pi * rng.uniform(300, 900), rng.uniform(0.02, 0.15)
    henries = 1 / (ringing**2 * farads)
    steady_a = VOLTAGES / (2 * damping * ringing * henries + 1j * omega * henries + 1 / (1j * omega * farads))
    # The free oscillation starts so that the current and the charge are both 0.
    root = ringing * (-damping + 1j * np.sqrt(1 - damping**2))
    at_start = steady_a * np.exp(1j * moment.start_angle)
    current, charge = -at_start.real, -(at_start / (1j * omega)).real
    free = (charge + 1j * (root.real * charge - current) / root.imag) * root * np.exp(root * moment.age_s)
    return moment.load() + (steady_a * np.exp(1j * moment.angle) + free).real * (moment.age_s > 0)


def rectifier(moment: Moment) -> Floats:
    """A six-pulse bridge of 5 to 25 % of the load starts, with its blocks of 120°."""
    wave = (VOLTAGES * np.exp(1j * (moment.angle - moment.rng.uniform(0, np.pi / 3)))).real
    direct_a = moment.rng.uniform(0.05, 0.25) * LOAD_PEAK_A * np.pi / (2 * np.sqrt(3))
    return moment.load() + direct_a * np.sign(wave) * (np.abs(wave) > 0.5) * (moment.age_s > 0)


FAULTS = {"fault with offset": fault, "clipped fault": clipped_fault}
HARMLESS = {"capacitor energising": capacitor, "rectifier": rectifier}


def delay_ms(make: Callable[[Moment], Floats], rate_hz: int, rng: np.random.Generator) -> float:
    """From one drawn disturbance to the first alarm; infinite if there is none."""
    times_s = np.arange(round(SECONDS * rate_hz))[:, None] / rate_hz
    omega, start_s = 2 * np.pi * (NOMINAL_HZ + rng.uniform(-0.2, 0.2)), rng.uniform(0.12, 0.18)
    angle = rng.uniform(0, 2 * np.pi)
    currents_a = make(Moment(rng, omega, angle + omega * times_s, (times_s - start_s).clip(0), angle + omega * start_s))
    currents_a += rng.normal(0, 0.005 * LOAD_PEAK_A, currents_a.shape)
    alarms = WaveformDetector(rate_hz, NOMINAL_HZ).feed(currents_a)
    return 1000 * (alarms[0] / rate_hz - start_s) if alarms else np.inf


@dataclass(frozen=True)
class Result:
    rate_hz: int
    disturbance: str
    right: float  # of faults, the share found within the deadline; of the rest, the share with no alarm
    median_ms: float | None = None
    slowest_ms: float | None = None  # of those found at all


def measure(cases: int = 300, seed: int = 1) -> list[Result]:
    rng, results = np.random.default_rng(seed), []
    for rate_hz in RATES_HZ:
        for name, make in (FAULTS | HARMLESS).items():
            delays = np.array([delay_ms(make, rate_hz, rng) for _ in range(cases)])
            if name in HARMLESS:
                results.append(Result(rate_hz, name, float(np.isinf(delays).mean())))
            else:
                right = float(((delays > 0) & (delays <= DEADLINE_MS)).mean())
                slowest_ms = float(delays[np.isfinite(delays)].max())
                results.append(Result(rate_hz, name, right, float(np.median(delays)), slowest_ms))
    return results


def table(results: list[Result]) -> str:
    lines = ["| rate | disturbance | right | median delay | slowest |", "|---|---|---|---|---|"]
    for each in results:
        delays = " | ".join("" if ms is None else f"{ms:.1f} ms" for ms in (each.median_ms, each.slowest_ms))
        lines.append(f"| {each.rate_hz // 1000} kHz | {each.disturbance} | {100 * each.right:.1f} % | {delays} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300, help="for each rate and disturbance")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(table(measure(arguments.cases, arguments.seed)))


if __name__ == "__main__":
    main()
