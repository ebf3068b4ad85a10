"""Sources, loads, capacitors and generation: the equipment with one terminal."""

import math
from dataclasses import dataclass

from faultlocus.errors import InputError
from faultlocus.grid.cim.document import CimObject
from faultlocus.grid.cim.writer import Writer, array, nodes_of, terminals

# OpenDSS's load models, by the shares of constant impedance and of constant current in active and reactive power.
LOAD_MODELS = {(0, 0, 0, 0): 1, (1, 0, 1, 0): 2, (0, 0, 1, 0): 3, (0, 1, 0, 1): 5}
MIN_SOURCE_OHM = 1e-6
UNEARTHED_STAR = 9  # a node number beyond all conductors


@dataclass(frozen=True)
class Connection:
    """Some phases of a shunt device, with equal shares of its power."""

    properties: str  # the bus, the phases and the rated voltage
    share: complex  # of the whole device's active power, and as the imaginary part of its reactive power
    suffix: str = ""

    def kva(self, power_va: complex) -> complex:
        return complex(power_va.real * self.share.real, power_va.imag * self.share.imag) / 1000


def write_source(writer: Writer, source: CimObject, is_main: bool) -> None:
    rated_v = source.positive("nominalVoltage")
    r, x = source.number("r", 0), source.number("x", 0) or MIN_SOURCE_OHM
    properties = (
        f"bus1={writer.bus(terminals(source, 1)[0])} basekv={rated_v / 1000} "
        f"pu={source.number('voltageMagnitude', rated_v) / rated_v} "
        f"angle={math.degrees(source.number('voltageAngle', 0))} "
        f"z1={array([r, x])} z0={array([source.number('r0', r), source.number('x0', 0) or x])}"
    )
    if is_main:  # OpenDSS names it `source`
        writer.name("vsource", CimObject(source.kind, "source"))
        writer.command(f"new circuit.cim {properties}", source)
    else:
        writer.new("vsource", source, properties)


def write_load(writer: Writer, load: CimObject) -> None:
    power_va = complex(load.number("p", load.number("pfixed", 0)), load.number("q", load.number("qfixed", 0)))
    law, customers = _load_law(load.links.get("LoadResponse")), round(load.number("customerCount", 1))
    for connection in _connections(writer, load, "EnergyConsumerPhase"):
        kva = connection.kva(power_va)
        properties = f"{connection.properties} kw={kva.real} kvar={kva.imag} {law} numcust={customers}"
        writer.new("load", load, properties, connection.suffix)
        customers = 0


def write_capacitor(writer: Writer, bank: CimObject) -> None:
    sections = bank.number("sections", bank.number("normalSections", 1))
    kvar = (
        bank.number("bPerSection") * bank.positive("nomU") ** 2 * (sections or bank.number("maximumSections", 1)) / 1e3
    )
    if not kvar:
        writer.leave_out(bank, "it has no susceptance")
        return
    for connection in _connections(writer, bank, "LinearShuntCompensatorPhase", bank.number("nomU")):
        properties = f"{connection.properties} kvar={abs(kvar) * connection.share.real}"
        if "conn=wye" in properties and not bank.flag("grounded", True):
            properties += f" bus2={writer.bus(terminals(bank, 1)[0], [UNEARTHED_STAR] * 3)}"
        name = writer.new("capacitor" if kvar > 0 else "reactor", bank, properties, connection.suffix)
        if not sections:
            writer.command(f'edit "{name}" states=[0]' if kvar > 0 else f'open "{name}" 1', bank)


def write_inverter(writer: Writer, inverter: CimObject) -> None:
    units = [each for each in (*inverter.links.values(), *inverter.referrers) if each.kind.endswith("Unit")]
    unit = units[0] if units else inverter
    power_va, rated_kva = complex(inverter.number("p", 0), inverter.number("q", 0)), inverter.positive("ratedS") / 1000
    for connection in _connections(writer, inverter, "PowerElectronicsConnectionPhase"):
        kva, own_kva = connection.kva(power_va), rated_kva * connection.share.real
        if unit.kind == "PhotovoltaicUnit":
            kind, output = "pvsystem", f"pmpp={own_kva} irradiance={abs(kva.real) / own_kva} %cutin=0 %cutout=0"
        elif unit.kind == "BatteryUnit":
            kind, output = "storage", f"kwrated={own_kva} kwhrated={own_kva} %stored=50 %idlingkw=0 kw={kva.real}"
        else:
            kind, output = "generator", f"model=7 kw={kva.real}"
        lowest_pu = 1 / max(inverter.number("maxIFault", 0), 1.05) if "maxIFault" in inverter.values else 0.9
        properties = f"{connection.properties} {output} kvar={kva.imag} kva={own_kva} vminpu={lowest_pu}"
        writer.new(kind, inverter, properties, connection.suffix)


def write_machine(writer: Writer, machine: CimObject) -> None:
    power_va = complex(machine.number("p", 0), machine.number("q", 0))
    if power_va.real < 0:  # the standard counts generation as negative, and CIMHub as positive
        power_va = -power_va
    for connection in _connections(writer, machine, "SynchronousMachinePhase"):
        kva, rated_kva = connection.kva(power_va), machine.positive("ratedS") / 1000 * connection.share.real
        properties = f"{connection.properties} kw={kva.real} kvar={kva.imag} kva={rated_kva}"
        if reactance_pu := machine.number("satDirectSubtransX", 0):
            properties += f" xdpp={reactance_pu}"
        writer.found.machines.add(writer.new("generator", machine, properties, connection.suffix))


def _load_law(response: CimObject | None) -> str:
    if response is None:
        return "model=1"
    exponents = response.number("pVoltageExponent", 0), response.number("qVoltageExponent", 0)
    shares = [
        [response.number(f"{power}Constant{law}", 0) for law in ("Impedance", "Current", "Power")] for power in "pq"
    ]
    if response.flag("exponentModel") or not all(map(sum, shares)):
        return f"model=4 cvrwatts={exponents[0]} cvrvars={exponents[1]}"
    active, reactive = ([share / sum(three) for share in three] for three in shares)
    for parts, model in LOAD_MODELS.items():
        if list(parts) == active[:2] + reactive[:2]:
            return f"model={model}"
    return f"model=8 zipv={array([*active, *reactive, 0])}"


def _connections(writer: Writer, device: CimObject, phase_kind: str, rated_v: float | None = None) -> list[Connection]:
    """One for the whole device if OpenDSS can say it so, or else one for each phase."""
    (terminal,) = terminals(device, 1)
    phases, is_delta = device.parts(phase_kind), device.values.get("phaseConnection") == "D"
    codes = [phase.values.get("phase", "") for phase in phases] or ["A", "B", "C"]
    line_v = rated_v or _base_v(device, terminal)
    is_split = terminal.link("ConnectivityNode") in writer.centre_tapped or any("s" in code for code in codes)
    # The base of a 120/240 V secondary is written as 208 V, as 240 V or as 120 V.
    phase_v = line_v / (math.sqrt(3) if not is_split or 200 < line_v < 215 else 2 if line_v > 200 else 1)
    across_v = 2 * phase_v if is_split else line_v

    def connection(its_codes: list[str], share: complex, suffix: str = "") -> Connection:
        if not (nodes := [node for code in its_codes for node in nodes_of(code) if node]):
            raise InputError(f"{device} is on no phase that is known")
        count, volts = len(its_codes), phase_v * (math.sqrt(3) if len(its_codes) > 1 else 1)
        between_phases = is_delta or len(nodes) > count
        if count == 1 and between_phases:
            nodes, volts = [1, 2] if is_split else [nodes[0], nodes[0] % 3 + 1], across_v
        kv, conn = (rated_v or volts) / 1000, "delta" if between_phases else "wye"
        return Connection(f"phases={count} bus1={writer.bus(terminal, nodes)} conn={conn} kv={kv}", share, suffix)

    if is_delta and is_split:
        return [connection(codes[:1], 1 + 1j)]
    active, reactive = (_shares([phase.number(key, 0) for phase in phases] or [1, 1, 1]) for key in "pq")
    shares = [complex(*pair) for pair in zip(active, reactive, strict=True)]
    if len(set(shares)) == 1 and not (is_delta and len(codes) == 2):
        return [connection(codes, 1 + 1j)]
    return [
        connection([code], share, f"_{code.lower()}" if number else "")
        for number, (code, share) in enumerate(zip(codes, shares, strict=True))
        if share
    ]


def _shares(amounts: list[float]) -> list[float]:
    return [amount / sum(amounts) if sum(amounts) else 1 / len(amounts) for amount in amounts]


def _base_v(device: CimObject, terminal: CimObject) -> float:
    """Between phases: the device's own base, or else that of anything else at its bus."""
    bus = terminal.link("ConnectivityNode")
    holders = [device, *bus.links.values()]
    for other in bus.parts("Terminal"):
        holders += [*other.links.values(), *other.referrers]
    base = next((holder.links["BaseVoltage"] for holder in holders if "BaseVoltage" in holder.links), None)
    return base.positive("nominalVoltage") if base else device.positive("ratedU")
