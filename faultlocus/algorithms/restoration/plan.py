"""From a fault's `search` to the devices to open, the load that is out, and the ties that bring some of it back."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from faultlocus.algorithms.network.connectivity import Connectivity
from faultlocus.algorithms.restoration.isolation import Zone, terminals_of, zone_around
from faultlocus.algorithms.restoration.records import (
    BackFeed,
    HealthySection,
    Impact,
    IsolationPoint,
    NamedDevice,
    RestorationPlan,
    TieCheck,
)
from faultlocus.algorithms.restoration.steps import steps_of
from faultlocus.algorithms.restoration.ties import TieChecker
from faultlocus.errors import InputError
from faultlocus.events import Span
from faultlocus.grid.equipment import SwitchingDevice
from faultlocus.grid.network import Element, Network
from faultlocus.phasors import Bools


def plan_restoration(network: Network, search: Sequence[Span], tripped: str | None = None) -> RestorationPlan:
    """For the network as it stood before the fault.

    `tripped` names the device that cleared the fault, which must then lie behind it.
    Without it, the nearest protective devices around the likeliest span are assumed.
    """
    if not search:
        raise InputError("This event has no search, so there is nothing to isolate.")
    if not network.switching_devices and len(network.sources) > 1:
        raise InputError("The model has no switches, fuses, reclosers or relays with which to isolate a fault.")
    return _Planner(network).plan([network.element(span.element) for span in search], tripped)


class _Planner:
    def __init__(self, network: Network) -> None:
        self.network, self.graph = network, Connectivity(network)
        self.devices = list(network.switching_devices.values())
        self.ties = [each for each in network.elements.values() if not each.closed and len(set(each.buses)) == 2]
        self.was_supplied = self.graph.supplied()
        self.warnings: list[str] = []

    def plan(self, lines: list[Element], tripped_name: str | None) -> RestorationPlan:
        tripped, interrupted, lines = self._clearing(lines, tripped_name)
        zone = zone_around(self.graph, lines, self.devices)
        cut_off = self.was_supplied & ~self._supplied_around(zone)
        if zone.holds[self.graph.source_vertices].any():
            self.warnings.append(
                "The model has no device between the search and the source. Open the feeder's breaker."
            )
        if all(load.customers == 1 for load in self.network.loads):
            self.warnings.append("The model counts one customer for each load.")
        isolate = self._isolation_points(zone)
        sections, restored = self._sections(zone, cut_off, interrupted)
        plan = RestorationPlan(
            tripped=[NamedDevice(**asdict(device)) for device in tripped],
            interrupted=self._impact(interrupted),
            isolate=isolate,
            isolated=self._impact(zone.holds),
            generators=[
                BackFeed(element=unit.name, bus=unit.bus, power_kw=unit.power_kw, in_isolated_zone=bool(zone.holds[at]))
                for unit in self.network.generators
                if (cut_off | interrupted)[at := self.graph.element_vertex[unit.name]]
            ],
            reclose=[
                each.name for each in tripped if not cut_off[list(self.graph.ends((each.element, each.bus)))].any()
            ],
            sections=sections,
            remaining=self._impact(cut_off & ~restored),
            steps=[],
            warnings=self.warnings,
        )
        return plan.model_copy(update={"steps": steps_of(plan)})

    def _clearing(self, lines: list[Element], name: str | None) -> tuple[list[SwitchingDevice], Bools, list[Element]]:
        """The devices that cleared the fault, what they interrupted, and the lines on which the fault can then be."""
        if name is not None:
            element = self.network.element(name)
            device = self.network.switching_devices.get(
                name.lower(), next(iter(self.network.devices_on(element)), None)
            )
            if device is None:
                raise InputError(f"{element.name} has no switch, fuse, recloser or relay.")
            interrupted = self.graph.behind(element, device.bus)
            if behind := [line for line in lines if interrupted[self.graph.element_vertex[line.name]]]:
                if len(behind) < len(lines):
                    self.warnings.append(f"Only the part of the search behind {device.name} is isolated.")
                return [device], interrupted, behind
            if interrupted.any():
                self.warnings.append(f"None of the search lies behind {device.name}. Check both before switching.")
        zone = zone_around(self.graph, lines[:1], [device for device in self.devices if device.is_protective])
        supplied = self._supplied_around(zone)
        tripped = [device for device, beyond in zone.boundary.items() if device.closed and supplied[beyond]]
        interrupted = self.was_supplied & ~supplied
        if not all(interrupted[self.graph.element_vertex[line.name]] for line in lines):
            self.warnings.append("The search crosses a protective device. Report which one operated to isolate less.")
        return tripped, interrupted, lines

    def _supplied_around(self, zone: Zone) -> Bools:
        return self.graph.supplied(terminals_of(zone.boundary)) & ~zone.holds

    def _isolation_points(self, zone: Zone) -> list[IsolationPoint]:
        islands, supplied = self.graph.islands(terminals_of(zone.boundary)), self._supplied_around(zone)
        feeding = [self.graph.element_vertex[unit.name] for unit in self.network.generators]
        feeding += [self.graph.bus_vertex[bus] for tie in self.ties for bus in tie.buses]
        points = [
            IsolationPoint(
                **asdict(device),
                side="source" if supplied[beyond] else "load",
                can_feed=bool(supplied[beyond] or islands[beyond] in islands[feeding]),
                already_open=not device.closed,
            )
            for device, beyond in zone.boundary.items()
        ]
        return sorted(points, key=lambda point: (point.already_open, point.side != "source", not point.can_feed))

    def _sections(self, zone: Zone, cut_off: Bools, interrupted: Bools) -> tuple[list[HealthySection], Bools]:
        """The healthy sections, and what the advised ties restore. Each tie is checked with the earlier ones closed."""
        opened = terminals_of(zone.boundary)
        islands, checker = self.graph.islands(opened), TieChecker(self.graph, opened, cut_off | interrupted)
        impacts = {int(island): self._impact(islands == island) for island in np.unique(islands[cut_off & ~zone.holds])}
        loaded = sorted((each for each in impacts if impacts[each].load_kw > 0), key=lambda e: -impacts[e].load_kw)
        checks: dict[int, list[TieCheck]] = {island: [] for island in loaded}
        closed: dict[int, Element] = {}  # by the island that it restores
        supplied = self._supplied_around(zone)
        waiting = list(loaded)
        while waiting:
            island = waiting.pop(0)
            section = islands == island
            ties = [tie for tie in self.ties if self._joins(tie, section, supplied, zone)]
            found = [(checker.check(tie, self._device_of(tie), list(closed.values())), tie) for tie in ties]
            found.sort(key=lambda pair: (not pair[0].feasible, -(pair[0].min_voltage_pu or 0)))
            checks[island] = [check for check, _ in found]
            if found and found[0][0].feasible:
                closed[island] = found[0][1]
                supplied |= section
                waiting = [each for each in loaded if each not in closed]  # it may reach those passed over
        sections = [
            HealthySection(
                behind=[device.name for device, beyond in zone.boundary.items() if islands[beyond] == island],
                impact=impacts[island],
                ties=checks[island],
                close=checks[island][0].tie.name if island in closed else None,
            )
            for island in [*closed, *(each for each in loaded if each not in closed)]
        ]
        return sections, supplied

    def _joins(self, tie: Element, section: Bools, supplied: Bools, zone: Zone) -> bool:
        ends = [self.graph.bus_vertex[bus] for bus in tie.buses]
        return bool(
            section[ends].any() and supplied[ends].any() and not zone.holds[self.graph.element_vertex[tie.name]]
        )

    def _device_of(self, tie: Element) -> NamedDevice:
        for device in self.network.devices_on(tie):
            if not device.closed:
                return NamedDevice(**asdict(device))
        warning = f"{tie.name} is open in the model but has no switch. Check that it is a tie, and fit for service."
        if warning not in self.warnings:
            self.warnings.append(warning)
        return NamedDevice(name=tie.name, kind="switch", element=tie.name, bus=tie.buses[0])

    def _impact(self, is_out: Bools) -> Impact:
        is_out = is_out & self.was_supplied
        loads = [load for load in self.network.loads if is_out[self.graph.element_vertex[load.name]]]
        is_counted = any(load.customers is not None for load in self.network.loads)
        return Impact(
            customers=sum(load.customers or 0 for load in loads) if is_counted else None,
            load_kw=round(sum(load.power_kw for load in loads), 1),
        )
