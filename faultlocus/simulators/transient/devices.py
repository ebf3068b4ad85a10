"""Loads, motors, generators and inverters in time.

Each is made of branches between two nodes. A branch is a fixed impedance, beside a sinusoidal current that follows
the voltage of the last cycle, so that together they settle at the device's own steady-state characteristic.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from faultlocus.phasors import Complexes, Floats
from faultlocus.simulators.transient.wiring import DEVICE_KINDS, Part, Wiring

POWER_EXPONENTS = {2: 2, 4: 1, 5: 1, 8: 1}  # by OpenDSS load model; the others hold their power
IMPEDANCE_BELOW_PU = 0.5  # as in OpenDSS
LOCKED_ROTOR = cmath.rect(7, -math.acos(0.25))  # admittance, as a multiple of the running one's magnitude
MOTOR_FLUX_S = (0.015, 0.05)  # the time constant with which the voltage behind it follows the supply
MOTOR_RANGE_PU = (0.7, 1.2)  # it holds its power between these voltages
MACHINE_FLUX_S = 0.2  # the same time constant, of a synchronous generator
INVERTER_MODEL = 7  # of OpenDSS's generators; the others are machines
INVERTER_RANGE_PU = (0.5, 1.25)  # it trips outside these, or out of step, after its ride-through time
INSTANT_TRIP_PU = 1.35
RIDE_THROUGH_S = (0.015, 0.12)
OUT_OF_STEP_RAD = math.radians(75)
DEAD_V = 1.0


class Branch(NamedTuple):
    one: int
    other: int
    voltage_v: complex  # before the fault
    current_a: complex
    admittance_s: complex  # the fixed part
    voltage_pu: float  # before the fault
    exponent: float  # of its power's dependence on voltage, from `min_pu` to `max_pu`
    min_pu: float
    max_pu: float
    lag_s: float = 0  # of a rotating machine
    ride_through_s: float = math.inf  # of an inverter


class Devices:
    """Arrays are [branch]."""

    def __init__(self, wiring: Wiring, motor_shares: Mapping[str, float], rng: np.random.Generator) -> None:
        parts = (part for part in wiring.parts.values() if part.kind in DEVICE_KINDS)
        devices = [device for part in parts for device in _devices(part, wiring, motor_shares.get(part.name, 0), rng)]
        self.branches = [branch for device in devices for branch in device]
        self._device = np.repeat(np.arange(len(devices)), [len(device) for device in devices]).astype(np.intp)
        self._sizes = np.bincount(self._device)[self._device]
        columns = {name: np.array([getattr(branch, name) for branch in self.branches]) for name in Branch._fields}
        self.one, self.other = columns["one"].astype(np.intp), columns["other"].astype(np.intp)
        self._columns = SimpleNamespace(**columns)
        self._rotates, self._is_inverter = columns["lag_s"] > 0, np.isfinite(columns["ride_through_s"])
        self._followed = np.ones(len(self.branches), complex)  # the voltage that it follows, over that before
        self._abnormal_s = np.zeros(len(self.branches))
        self._is_on = np.ones(len(self.branches), bool)
        self._usual_admittance_pu = self._admittance_pu(columns["voltage_pu"])

    @property
    def is_about_to_trip(self) -> bool:
        return bool((self._is_on & (self._abnormal_s > 0)).any())

    def currents_a(self) -> Complexes:
        """The phasors of the currents beside the fixed impedances."""
        before = self._columns
        gain = self._admittance_pu(np.abs(self._followed) * before.voltage_pu) / self._usual_admittance_pu
        wanted_a = before.current_a * gain * self._is_on
        return np.asarray((wanted_a - before.admittance_s * before.voltage_v) * self._followed)

    def follow(self, node_voltages_v: Complexes, elapsed_s: float) -> None:
        before = self._columns
        ratio = (node_voltages_v[self.one] - node_voltages_v[self.other]) / before.voltage_v
        # Over a three-phase device, the mean ratio is that of the positive sequence.
        mean = (self._total(ratio.real) + 1j * self._total(ratio.imag)) / self._sizes
        is_in_step = np.abs(np.angle(mean)) < OUT_OF_STEP_RAD
        weight = 1 - np.exp(-elapsed_s / np.maximum(before.lag_s, 1e-9))
        self._followed += weight * (np.where(self._rotates, mean * is_in_step, ratio) - self._followed)
        voltage_pu = np.abs(ratio) * before.voltage_pu
        is_normal = is_in_step & (voltage_pu > INVERTER_RANGE_PU[0]) & (voltage_pu < INVERTER_RANGE_PU[1])
        is_abnormal = self._is_inverter & (self._total(np.where(is_normal, 0.0, 1.0)) > 0)
        self._abnormal_s = (self._abnormal_s + elapsed_s) * is_abnormal
        is_far_too_high = self._is_inverter & (self._total(np.where(voltage_pu > INSTANT_TRIP_PU, 1.0, 0.0)) > 0)
        self._is_on &= (self._abnormal_s < before.ride_through_s) & ~is_far_too_high

    def _total(self, values: Floats) -> Floats:
        """Over each branch's device."""
        return np.asarray(np.bincount(self._device, values)[self._device], float)

    def _admittance_pu(self, voltage_pu: Floats) -> Floats:
        """Below `min_pu` an inverter holds its current, and a load's falls in a straight line to an impedance's."""
        law, voltage_pu = self._columns, np.maximum(voltage_pu, 0.05)
        max_pu = np.where(self._is_inverter, np.inf, law.max_pu)  # as an impedance, its power would run away
        within = np.clip(voltage_pu, law.min_pu, max_pu) ** (law.exponent - 2)
        share = np.clip((voltage_pu - IMPEDANCE_BELOW_PU) / np.maximum(law.min_pu - IMPEDANCE_BELOW_PU, 1e-6), 0, 1)
        falling = (1 - share) * np.minimum(voltage_pu, IMPEDANCE_BELOW_PU) + share * within * law.min_pu
        below = np.where(self._is_inverter, within * law.min_pu, falling) / voltage_pu
        return np.asarray(np.where(voltage_pu < law.min_pu, below, within))


def _devices(part: Part, wiring: Wiring, motor_share: float, rng: np.random.Generator) -> Iterator[list[Branch]]:
    """A generator; or a load's motor, and the rest of it."""
    element, nodes, terminal_a = wiring.circuit.element(part.name), part.nodes[0], part.currents_a[0]
    setting = {name: element.Properties(name).Val for name in ("kv", "conn", "model", "vminpu", "vmaxpu")}
    phases, is_delta = element.NumPhases, setting["conn"].lower() in ("delta", "ll")
    node_v = np.array([wiring.voltages_v[node] for node in nodes])
    pairs, incidence = _connection(phases, len(nodes), is_delta)
    if np.abs(incidence @ node_v).min() < DEAD_V or not terminal_a.any():
        return
    if motor_share:  # a three-phase motor's star point is not earthed
        motor_pairs, to_motor = _connection(3, len(nodes), True) if phases == 3 else (pairs, incidence)
        motor_v, lag_s = to_motor @ node_v, rng.uniform(*MOTOR_FLUX_S)
        running_s = motor_share * (terminal_a @ node_v.conj()) / np.sum(np.abs(motor_v) ** 2)
        terminal_a = terminal_a - to_motor.T @ (running_s * motor_v)
        yield [
            Branch(
                nodes[one], nodes[other], v, running_s * v, abs(running_s) * LOCKED_ROTOR, 1, 0, *MOTOR_RANGE_PU, lag_s
            )
            for (one, other), v in zip(motor_pairs, motor_v, strict=True)
        ]
    base_v = float(setting["kv"]) * 1000 / (1 if is_delta or phases == 1 else math.sqrt(3))
    branch_v, branch_a = incidence @ node_v, np.linalg.lstsq(incidence.T, terminal_a)[0]
    exponent, lag_s, ride_through_s = 0, 0.0, math.inf
    if part.kind == "load":
        exponent, fixed_s = POWER_EXPONENTS.get(int(setting["model"]), 0), _passive(branch_a / branch_v)
    elif part.kind == "generator" and int(setting["model"]) != INVERTER_MODEL:
        kva, reactance_pu, x_over_r = (float(element.Properties(name).Val) for name in ("kva", "xdpp", "xrdp"))
        subtransient_ohm = reactance_pu * (1 / x_over_r + 1j) * phases * base_v**2 / (1000 * kva)
        fixed_s, lag_s = np.full(phases, 1 / subtransient_ohm), MACHINE_FLUX_S
    else:
        # A pure current source would drive an open phase to any voltage before its controls could act.
        fixed_s, ride_through_s = np.abs(branch_a / branch_v) + 0j, rng.uniform(*RIDE_THROUGH_S)
    law = exponent, float(setting["vminpu"]), float(setting["vmaxpu"]), lag_s, ride_through_s
    yield [
        Branch(nodes[one], nodes[other], v, i, y, abs(v) / base_v, *law)
        for (one, other), v, i, y in zip(pairs, branch_v, branch_a, fixed_s, strict=True)
    ]


def _connection(phases: int, conductors: int, is_delta: bool) -> tuple[list[tuple[int, int]], Floats]:
    """The conductors that each branch joins, and the same as a matrix [branch, conductor]."""
    ring = 3 if phases == 3 else conductors
    pairs = [(phase, (phase + 1) % ring if is_delta else conductors - 1) for phase in range(phases)]
    unit = np.eye(conductors)
    return pairs, np.array([unit[one] - unit[other] for one, other in pairs])


def _passive(admittance_s: Complexes) -> Complexes:
    """The part of an admittance that a resistor and an inductor can make."""
    return np.asarray(np.maximum(admittance_s.real, 0) + 1j * np.minimum(admittance_s.imag, 0))
