"""Play a scenario on a bench, by joining steady states or by stepping through time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Floats
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.conditions import draw
from faultlocus.simulators.faults import Placed
from faultlocus.simulators.happening import Happening
from faultlocus.simulators.model_errors import KNEES
from faultlocus.simulators.transient.saturation import saturated
from faultlocus.simulators.transient.solver import Solver
from faultlocus.simulators.transient.wiring import Wiring
from faultlocus.simulators.waveforms import STEPS_PER_CYCLE, Transient

MAX_REMANENCE = 0.5  # of a CT's saturation flux


def play(happenings: Sequence[Happening], bench: Bench, rng: np.random.Generator) -> list[Happening]:
    """Fills the bench's stretches. Returns the happenings with their true times."""
    _cut_lines([happening for happening in happenings if isinstance(happening, Placed)], bench)
    for happening in happenings:
        happening.prepare(bench)
    bench.circuit.solve()
    timed = [happening.timed(bench) for happening in happenings]
    can_be_joined, can_be_stepped = all(h.can_be_joined for h in timed), all(h.can_be_stepped for h in timed)
    has_fault = any(isinstance(happening, Placed) for happening in timed)
    if can_be_stepped and has_fault and (bench.conditions.transients or not can_be_joined):
        _step(timed, bench, rng)
    elif can_be_joined:
        _join(timed, bench, rng)
    else:
        raise InputError(
            "arcs, fuses, restrikes and broken conductors are stepped through time, "
            "and cannot share a scenario with switching, `arcing` or `inrush`"
        )
    return timed


def _cut_lines(happenings: Sequence[Placed], bench: Bench) -> None:
    circuit, fractions = bench.circuit, defaultdict(list)
    for happening in happenings:
        if line := happening.line(circuit.network):
            if not circuit.is_closed(line):
                raise InputError(f"{line.name} is open")
            fractions[line.name].append(happening.fraction)
    for name, along in fractions.items():
        bench.cuts[name] = circuit.cut(circuit.network.element(name), along)


def _join(happenings: Sequence[Happening], bench: Bench, rng: np.random.Generator) -> None:
    actions = [action for happening in happenings for action in happening.actions(bench, rng)]
    actions.sort(key=lambda action: round(action[0], 9))
    bench.add_stretch(0)
    for at_s, simultaneous in groupby(actions, key=lambda action: round(action[0], 9)):
        for _, act in simultaneous:
            act()
        bench.add_stretch(at_s)


def _step(happenings: Sequence[Happening], bench: Bench, rng: np.random.Generator) -> None:
    wiring, frequency_hz = Wiring(bench.circuit), bench.carrier.frequency_hz
    gaps = [gap for happening in happenings for gap in happening.gaps(bench, wiring)]
    solver = Solver(wiring, gaps, bench.sensors.all, bench.errors.motor_shares, bench.carrier, rng)
    bench.add_stretch(0)
    bench.stepped_from_s, before, departure = solver.start_s, bench.stretches[0], solver.solve()
    times_s = solver.start_s + (np.arange(len(departure)) + 0.5) / (STEPS_PER_CYCLE * frequency_hz)
    steady = np.outer(bench.carrier(times_s), before.phasors).real
    transient = Transient(_through_cts(steady + departure, bench, rng) - steady, steady, frequency_hz)
    bench.stretches.append(replace(before, start_s=solver.start_s - 1 / frequency_hz, transient=transient))


def _through_cts(waves: Floats, bench: Bench, rng: np.random.Generator) -> Floats:
    utility = bench.conditions.utility
    if utility and utility.ct_knee_a:
        lasting = utility.rng(KNEES)
        for ct in np.flatnonzero(bench.sensors.is_current):
            knee_a, remanence = draw(utility.ct_knee_a, lasting), rng.uniform(-MAX_REMANENCE, MAX_REMANENCE)
            waves[:, ct] = saturated(waves[:, ct], knee_a, remanence)
    return waves
