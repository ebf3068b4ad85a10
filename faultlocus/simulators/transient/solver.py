"""Steps the equations by the second-order backward difference, which does not ring when a current is interrupted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.simulators.sensors import Sensor
from faultlocus.simulators.transient.devices import Devices
from faultlocus.simulators.transient.equations import Equations
from faultlocus.simulators.transient.gaps import Gap, arc_voltages
from faultlocus.simulators.transient.wiring import Wiring
from faultlocus.simulators.waveforms import STEPS_PER_CYCLE, Carrier

DEVICE_UPDATES_PER_CYCLE = 8
SETTLED = 1e-4  # of a reading's peak: it differs less from one cycle to the next, as little as a PMU's noise
MAX_TAIL_S = 1.0  # after the last switching
MAX_SPAN_S = 30  # from the first switching to the last; every step is kept in memory
STEP_RAD = 2 * math.pi / STEPS_PER_CYCLE
# What the backward difference makes of a unit sinusoid: almost j times the step. Scaling by its imaginary part
# keeps every reactance exact at the system frequency.
DIFFERENCE = complex(1.5 - 2 * np.exp(-1j * STEP_RAD) + 0.5 * np.exp(-2j * STEP_RAD))


@dataclass(frozen=True)
class Factors:
    """The equations with the gaps in one state."""

    lu: "SuperLU[np.float64]"
    arc_rows: list[int]  # the burning arcs' currents among the unknowns
    arc_limits_v: list[float]
    per_arc_volt: Floats  # [unknown, arc]
    response_s: list[list[float]]  # [arc, arc]: by how much a volt in one arc lowers the current of another


class Solver:
    def __init__(
        self,
        wiring: Wiring,
        gaps: Sequence[Gap],
        sensors: Sequence[Sensor],
        motor_shares: Mapping[str, float],
        carrier: Carrier,
        rng: np.random.Generator,
    ) -> None:
        self._gaps, self._sensor_count, self._cycle_s = gaps, len(sensors), 1 / carrier.frequency_hz
        self._edges_s = sorted(t for gap in gaps for window in gap.windows_s for t in window if math.isfinite(t))
        self.start_s = self._edges_s[0]
        if self._edges_s[-1] - self.start_s > MAX_SPAN_S:
            raise InputError(f"a fault that is stepped through time may last at most {MAX_SPAN_S} s")
        ammeters = {sensor: wiring.put_ammeters(sensor) for sensor in sensors if sensor.element}
        self._devices = Devices(wiring, motor_shares, rng)
        self._equations = equations = Equations(wiring, self._devices, gaps)
        self._readout = equations.readout(wiring, sensors, ammeters)
        self._storage = csr_array(equations.storage * (1 / DIFFERENCE.imag))
        self._factors = cache(self._factorise)
        # The backward difference sees a switching half a step early, so each step is taken half a step late.
        self._offsets_s = (np.arange(STEPS_PER_CYCLE) + 0.5) * self._cycle_s / STEPS_PER_CYCLE
        self._turns = carrier(self.start_s + self._offsets_s)
        steady = csc_array(equations.conductance(self._conducting()) + self._storage * np.complex128(DIFFERENCE))
        # [step, unknown]: the latest cycle, which is overwritten as it goes
        self._cycle: Floats = np.outer(self._turns, splu(steady).solve(equations.drive())).real.copy()

    def solve(self) -> Floats:
        """[step, sensor]: how the readings depart from the steady state, until they repeat from cycle to cycle.

        Step 0 is half a step after `start_s`. Each gap is given its currents.
        """
        cycles = [self._read()]
        while (time_s := self.start_s + (len(cycles) - 1) * self._cycle_s) < self._edges_s[-1] + MAX_TAIL_S:
            has_switched = self._step_one_cycle(time_s)
            cycles.append(self._read())
            if not has_switched and self._is_settled(cycles, time_s):
                next_s = min((edge_s for edge_s in self._edges_s if edge_s >= time_s), default=None)
                if next_s is None:
                    break
                cycles += [cycles[-1]] * (math.floor((next_s - time_s) / self._cycle_s) - 1)
        for gap, currents_a in zip(self._gaps, np.concatenate(cycles[1:]).T[self._sensor_count :], strict=True):
            gap.currents_a = currents_a
        return np.concatenate([cycle - cycles[0] for cycle in cycles[1:]])[:, : self._sensor_count]

    def _step_one_cycle(self, start_s: float) -> bool:
        """Returns whether any gap changed its state."""
        cycle, equations, has_switched = self._cycle, self._equations, False
        conducting = self._conducting()
        factors, placed = self._factors(conducting), list(zip(self._gaps, equations.gap_rows, strict=True))
        for steps in np.split(np.arange(STEPS_PER_CYCLE), DEVICE_UPDATES_PER_CYCLE):
            drives = np.outer(self._turns[steps], equations.drive()).real
            for step, time_s, drive in zip(
                steps.tolist(), (start_s + self._offsets_s[steps]).tolist(), drives, strict=True
            ):
                last, earlier = cycle[step - 1], cycle[step - 2]
                for gap, row in placed:
                    gap.advance(time_s, last.item(gap.one) - last.item(gap.other), last.item(row), earlier.item(row))
                if conducting != (conducting := self._conducting()):
                    factors, has_switched = self._factors(conducting), True
                now = factors.lu.solve(self._storage @ (2 * last - 0.5 * earlier) + drive)
                if factors.arc_rows:
                    free_a = now[factors.arc_rows].tolist()
                    now += factors.per_arc_volt @ arc_voltages(free_a, factors.response_s, factors.arc_limits_v)
                cycle[step] = now
            waves_v = cycle[:, : equations.node_count]
            phasors_v = np.asarray(self._turns.real @ waves_v - 1j * (self._turns.imag @ waves_v)) / STEPS_PER_CYCLE
            self._devices.follow(phasors_v, self._cycle_s / DEVICE_UPDATES_PER_CYCLE)
        return has_switched

    def _conducting(self) -> tuple[bool, ...]:
        return tuple([gap.conducts for gap in self._gaps])

    def _read(self) -> Floats:
        return np.asarray(self._readout @ self._cycle.T).T

    def _is_settled(self, cycles: list[Floats], time_s: float) -> bool:
        is_going_out = any(gap.conducts and not gap.is_allowed(time_s) for gap in self._gaps)
        peaks = np.abs(np.concatenate([cycles[0], cycles[-1]])).max(axis=0, initial=1)
        repeats = bool((np.abs(cycles[-1] - cycles[-2]) <= SETTLED * peaks).all())
        return repeats and not is_going_out and not self._devices.is_about_to_trip

    def _factorise(self, conducting: tuple[bool, ...]) -> Factors:
        equations = self._equations
        lu = splu(csc_array(equations.conductance(conducting) + self._storage * 1.5))
        burning = [n for n, gap in enumerate(self._gaps) if conducting[n] and gap.arc_v]
        rows = [equations.gap_rows[n] for n in burning]
        per_arc_volt = np.zeros((equations.size, len(rows)))
        for arc, row in enumerate(rows):
            per_arc_volt[:, arc] = lu.solve(np.eye(1, equations.size, row)[0])
        return Factors(lu, rows, [self._gaps[n].arc_v for n in burning], per_arc_volt, (-per_arc_volt[rows]).tolist())
