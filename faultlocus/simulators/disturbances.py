"""Changes in the network that are no fault in it."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.network import Element
from faultlocus.phasors import PHASES
from faultlocus.simulators.bench import Bench
from faultlocus.simulators.circuit import GENERATOR_KINDS, Circuit
from faultlocus.simulators.happening import Action, Happening

IDEAL_SOURCE = "r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6"
MIN_OUTPUT = 1e-6  # OpenDSS forgets a generator's power factor at exactly 0


@dataclass(frozen=True)
class LoadChange(Happening):
    kind = "switching"
    cause = "load change"

    load: str
    factor: float = 2

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        name = _element(bench, self.load, "load").name.partition(".")[2]
        usual_kva, set_powers = bench.circuit.load_powers_kva()[name], bench.circuit.set_load_powers
        return self.do_and_undo(
            partial(set_powers, {name: usual_kva * self.factor}), partial(set_powers, {name: usual_kva})
        )


@dataclass(frozen=True)
class GeneratorChange(Happening):
    """A generator's output is multiplied by `factor`. By default it trips."""

    kind = "switching"
    cause = "generator change"

    generator: str
    factor: float = 0

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        name = _element(bench, self.generator, *GENERATOR_KINDS).name
        usual, set_output = bench.circuit.output(name), partial(bench.circuit.set_output, name)
        return self.do_and_undo(partial(set_output, usual * max(self.factor, MIN_OUTPUT)), partial(set_output, usual))


@dataclass(frozen=True)
class TapChange(Happening):
    """A regulator moves by `steps`, or the other way if it would leave its range."""

    kind = "switching"
    cause = "tap change"

    transformer: str
    steps: int = 1

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        regulators = {regulator.transformer.lower(): regulator for regulator in bench.grid.network.regulators}
        if (regulator := regulators.get(self.transformer.lower())) is None:
            hint = suggestion(self.transformer, regulators)
            raise InputError(f"the model has no regulated transformer {self.transformer!r}.{hint}")
        usual = bench.circuit.tap_ratio(regulator.transformer, regulator.winding)
        change = self.steps * regulator.step_ratio
        if not regulator.lowest_ratio <= round(usual + change, 9) <= regulator.highest_ratio:
            change = -change
        set_ratio = partial(bench.circuit.set_tap_ratio, regulator.transformer, regulator.winding)
        return self.do_and_undo(partial(set_ratio, usual + change), partial(set_ratio, usual))


@dataclass(frozen=True)
class Switching(Happening):
    """A line, transformer or source opens, or closes if it was open."""

    kind = "switching"
    cause = "switching"

    element: str
    _: KW_ONLY
    inrush: float = 0  # on closing, times the power of the loads that return

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        element = _element(bench, self.element, "line", "transformer", "reactor", "capacitor", "vsource")
        return _toggling(self, bench, element, self.inrush)


@dataclass(frozen=True)
class CapacitorSwitching(Happening):
    """A bank goes out, or in if it was out."""

    kind = "switching"
    cause = "capacitor switching"

    capacitor: str

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        return _toggling(self, bench, _element(bench, self.capacitor, "capacitor"), inrush=0)


@dataclass(frozen=True, kw_only=True)
class SupplyLoss(Happening):
    """The main source goes off."""

    kind = "external"
    cause = "loss of supply"

    inrush: float = 0  # when it returns, times the power of the loads

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        network = bench.grid.network
        return _toggling(self, bench, network.element(network.sources[0].element), self.inrush)


@dataclass(frozen=True)
class Sag(Happening):
    """The voltage behind the main source falls to `retained` on `phases`, as in a fault on the grid above."""

    kind = "external"
    cause = "upstream sag"

    retained: float = 0.7
    phases: str = PHASES
    _: KW_ONLY
    jump_deg: float = 0
    duration_s: float | None = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(bool(self.phases) and set(self.phases) <= set(PHASES), "its phases must be among A, B and C")

    def actions(self, bench: Bench, rng: np.random.Generator) -> Iterator[Action]:
        circuit, source = bench.circuit, bench.grid.network.sources[0]
        change = cmath.rect(self.retained, math.radians(self.jump_deg)) - 1
        boosters = []
        for phase, emf_v in zip(PHASES, source.emf_v, strict=False):
            if phase in self.phases:
                boosters.append(_put_in_series(circuit, source.element, PHASES.index(phase), complex(emf_v) * change))

        def boost(per_unit: int) -> None:
            for booster in boosters:
                circuit.command(f"Edit {booster} pu={per_unit}")

        return self.do_and_undo(partial(boost, 1), partial(boost, 0))


def _put_in_series(circuit: Circuit, source: str, phase: int, emf_v: complex) -> str:
    """Put a new source, as yet at 0 per unit, between one phase of `source` and whatever earthed it."""
    element = circuit.element(source)
    bus, *nodes = element.BusNames[1].split(".")
    nodes += ["0"] * (element.NumPhases - len(nodes))
    below, nodes[phase] = nodes[phase], str(circuit.new_node())
    booster = f"Vsource.{circuit.new_name()}"
    circuit.command(f"Edit {source} bus2={'.'.join([bus, *nodes])}")
    circuit.command(
        f"New {booster} phases=1 bus1={bus}.{nodes[phase]} bus2={bus}.{below} {IDEAL_SOURCE} "
        f"basekv={max(abs(emf_v), 1e-6) / 1000} angle={math.degrees(cmath.phase(emf_v))} pu=0"
    )
    return booster


def _toggling(happening: Happening, bench: Bench, element: Element, inrush: float) -> Iterator[Action]:
    def toggle(at_s: float) -> None:
        if bench.circuit.is_closed(element):
            bench.circuit.switch(element, closed=False)
        else:
            bench.energise(element, at_s, inrush)

    return happening.do_and_undo(partial(toggle, happening.at_s), partial(toggle, happening.end_s))


def _element(bench: Bench, name: str, *kinds: str) -> Element:
    element = bench.grid.network.element(name)
    if element.kind not in kinds:
        raise InputError(f"{element.name} is not a {' or '.join(kinds)}")
    return element
