"""Transformers, whether given as a whole or as a bank of tanks, and their tap changers."""

import math
from dataclasses import dataclass
from itertools import combinations

from faultlocus.errors import InputError
from faultlocus.grid.cim.document import CimObject
from faultlocus.grid.cim.writer import Writer, array, nodes_of

FIRST_STAR_POINT = 10  # a node number beyond all conductors
LEADING_CLOCKS = (3, 7, 11)


@dataclass(frozen=True)
class Winding:
    end: CimObject
    rating: CimObject  # the end itself, or its entry in the catalogue

    @property
    def connection(self) -> str:
        return self.rating.values.get("connectionKind", "Y")

    @property
    def clock(self) -> int:
        return round(self.rating.number("phaseAngleClock", 0)) % 12


def write_transformer(writer: Writer, transformer: CimObject) -> None:
    tanks = transformer.parts("TransformerTank")
    for tank in tanks:
        if (info := tank.datasheet("TransformerTankInfo")) is None:
            raise InputError(f"{tank} has no `TransformerTankInfo` in this file")
        ends, ratings = tank.parts("TransformerTankEnd", "endNumber"), info.parts("TransformerEndInfo", "endNumber")
        if len(ends) != len(ratings):
            raise InputError(f"{tank} has {len(ends)} ends, and {info} has {len(ratings)}")
        _write(writer, tank, transformer, list(map(Winding, ends, ratings)))
    if not tanks:
        ends = transformer.parts("PowerTransformerEnd", "endNumber")
        _write(writer, transformer, transformer, [Winding(end, end) for end in ends])


def _write(writer: Writer, unit: CimObject, bank: CimObject, windings: list[Winding]) -> None:
    if len(windings) not in (2, 3):
        raise InputError(f"{unit} has {len(windings)} windings, and 2 or 3 are supported")
    rated_va = windings[0].rating.positive("ratedS")
    base_ohm = [each.rating.positive("ratedU") ** 2 / rated_va for each in windings]
    nodes = [_nodes(writer, bank, each, number, len(windings)) for number, each in enumerate(windings)]
    resistances_pu, reactances_pu = _impedances_pu(unit, windings, base_ohm)
    parts = [f"phases={3 if len(nodes[0]) > 2 else 1} windings={len(windings)}"]
    for number, (each, own_nodes, resistance_pu) in enumerate(zip(windings, nodes, resistances_pu, strict=True), 1):
        parts.append(
            f"wdg={number} bus={writer.bus(each.end.link('Terminal'), own_nodes)} "
            f"conn={'delta' if len(own_nodes) == 3 else 'wye'} kv={each.rating.number('ratedU') / 1000} "
            f"kva={each.rating.positive('ratedS') / 1000} %r={100 * resistance_pu}"
        )
        if own_nodes[-1] >= FIRST_STAR_POINT and _is_earthed(each):
            parts.append(f"rneut={each.end.number('rground', 0)} xneut={each.end.number('xground', 0)}")
        parts += [_tap(changer) for changer in each.end.parts("RatioTapChanger")]
    parts.append(f"xscarray={array(100 * each for each in reactances_pu)} {_core(windings, base_ohm, rated_va)}")
    if any(each.clock in LEADING_CLOCKS for each in windings):
        parts.append("leadlag=lead")
    writer.new("transformer", unit, " ".join(parts))
    for number, each in enumerate(windings, 1):
        for changer in each.end.parts("RatioTapChanger"):
            _write_control(writer, changer, f'transformer="{writer.name("transformer", unit)}" winding={number}')


def _is_earthed(winding: Winding) -> bool:
    is_auto = any(end.values.get("connectionKind") == "A" for end in _siblings(winding.end))
    return is_auto or winding.end.flag("grounded", winding.connection in ("Yn", "I"))


def _siblings(end: CimObject) -> list[CimObject]:
    return end.links["PowerTransformer"].parts("PowerTransformerEnd") if "PowerTransformer" in end.links else []


def _nodes(writer: Writer, bank: CimObject, winding: Winding, number: int, count: int) -> list[int]:
    """Two for a single phase, three for a delta, and four for a star."""
    end = winding.end
    code = end.values.get("orderedPhases") or end.values.get("phases", "ABC")
    if code.startswith("s12") and count == 3 and number:
        code = ("s1N", "Ns2")[number - 1]
    nodes = nodes_of(code)
    phases = [node for node in nodes if node]
    if not phases or winding.connection.startswith("Z"):
        raise InputError(f"{end}: a winding {winding.connection} on the phases {code[:10]!r} is not supported")
    if "s" in code or (count == 3 and number and len(phases) == 1):
        writer.centre_tapped.add(end.link("Terminal").link("ConnectivityNode"))
    is_solid = _is_earthed(winding) and not (end.number("rground", 0) or end.number("xground", 0))
    # The tanks of a bank share their star point, and no other transformer at that bus does.
    star = 0 if is_solid else writer.star_points.setdefault(bank, FIRST_STAR_POINT + len(writer.star_points))
    if len(phases) == 3:
        if winding.clock % 4 == 2:
            raise InputError(f"{end}: the clock number {winding.clock} is not supported")
        turns = (winding.clock + 1) // 4 % 3  # by 120 degrees; OpenDSS itself shifts by 30
        phases = phases[-turns:] + phases[:-turns]
        return phases if winding.connection == "D" else [*phases, star]
    if "orderedPhases" in end.values:
        is_reversed = nodes[0] == 0
    else:
        is_reversed = end.flag("reversed", code in ("s2", "Ns2") or winding.clock == 6)
    return [*phases, star][:2][:: -1 if is_reversed else 1]


def _impedances_pu(unit: CimObject, windings: list[Winding], base_ohm: list[float]) -> tuple[list[float], list[float]]:
    """Each winding's resistance and each pair's reactance, on the first winding's power."""
    own_pu = [
        complex(each.rating.number("r", 0), each.rating.number("x", 0)) / ohm
        for each, ohm in zip(windings, base_ohm, strict=True)
    ]
    numbers = {each.rating: number for number, each in enumerate(windings)}
    pairs_pu = {pair: own_pu[pair[0]] + own_pu[pair[1]] for pair in combinations(range(len(windings)), 2)}

    def pair_of(one: int, other: CimObject) -> tuple[int, int]:
        if numbers.get(other, one) == one:
            raise InputError(f"{unit} has an impedance to {other}, which is not one of its other windings")
        return min(one, numbers[other]), max(one, numbers[other])

    for rating, number in numbers.items():
        for mesh in rating.parts("TransformerMeshImpedance"):
            if mesh.link("FromTransformerEnd") is rating:
                pair = pair_of(number, mesh.link("ToTransformerEnd"))
                r_pu = mesh.number("r", 0) / base_ohm[number] or pairs_pu[pair].real
                pairs_pu[pair] = complex(r_pu, mesh.number("x") / base_ohm[number])
    tests = [(number, test) for rating, number in numbers.items() for test in rating.parts("ShortCircuitTest")]
    # Older exporters book all loss on one test, and give the reactance as the impedance.
    holds_resistance = all(test.number("loss", 0) for _, test in tests)
    for number, test in tests:
        if numbers.get(test.link("EnergisedEnd")) == number:
            pair = pair_of(number, test.link("GroundedEnds"))
            r_pu, z_pu = pairs_pu[pair].real, test.number("leakageImpedance") / base_ohm[number]
            pairs_pu[pair] = complex(r_pu, math.sqrt(z_pu**2 - r_pu**2) if holds_resistance and z_pu > r_pu else z_pu)
    if not all(pairs_pu.values()):
        raise InputError(f"{unit} has no impedance between two of its windings")
    total_pu = sum(each.real for each in pairs_pu.values()) / 2
    resistances_pu = [total_pu - sum(z.real for pair, z in pairs_pu.items() if n not in pair) for n in numbers.values()]
    return resistances_pu, [each.imag or 1e-3 * each.real for each in pairs_pu.values()]


def _core(windings: list[Winding], base_ohm: list[float], rated_va: float) -> str:
    loss = magnetising = 0.0  # in per cent
    for each, ohm in zip(windings, base_ohm, strict=True):
        for core in each.rating.parts("TransformerCoreAdmittance"):
            loss, magnetising = (100 * abs(core.number(key, 0)) * ohm for key in ("g", "b"))
        for test in each.rating.parts("NoLoadTest"):
            loss = 100 * 1000 * test.number("loss", 0) / rated_va
            magnetising = math.sqrt(max(test.number("excitingCurrent", 0) ** 2 - loss**2, 0))
    return f"%noloadloss={loss} %imag={magnetising}"


def _tap(changer: CimObject) -> str:
    per_step, neutral = changer.number("stepVoltageIncrement") / 100, changer.number("neutralStep", 0)
    lowest, highest = changer.number("lowStep"), changer.number("highStep")
    step = changer.number("step", changer.number("normalStep", neutral))
    is_ratio = 0.8 < step < 1.2 and step != 1  # as older exporters write it
    low, high, present = (1 + (each - neutral) * per_step for each in (lowest, highest, step))
    span = f"mintap={min(low, high)} maxtap={max(low, high)} numtaps={round(highest - lowest)}"
    return f"{span} tap={step if is_ratio else present}"


def _write_control(writer: Writer, changer: CimObject, winding: str) -> None:
    control = changer.links.get("TapChangerControl")
    if not (control and control.flag("enabled", True) and changer.flag("controlEnabled", True)):
        return
    ratios = changer if "ptRatio" in changer.values else changer.datasheet("TapChangerInfo") or changer
    settings = {"vreg": control.number("targetValue"), "band": control.number("targetDeadband")}
    settings |= {"ptratio": ratios.number("ptRatio", 1), "ctprim": ratios.number("ctRating", 0) or 1}
    if control.flag("lineDropCompensation", True):
        settings |= {"r": control.number("lineDropR", 0), "x": control.number("lineDropX", 0)}
    writer.new("regcontrol", changer, " ".join([winding, *(f"{key}={value}" for key, value in settings.items())]))
