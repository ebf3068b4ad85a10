"""Other places at which a station may really be."""

from collections.abc import Iterator

import numpy as np

from faultlocus.algorithms.commissioning.corrections import Changes
from faultlocus.algorithms.commissioning.diagnosis import Diagnosis
from faultlocus.algorithms.commissioning.wiring_errors import Part
from faultlocus.algorithms.network.solution import Flow
from faultlocus.grid.network import Element, with_earth
from faultlocus.grid.site import PHASE_WEIGHTS
from faultlocus.phasors import Complexes

CURRENT_WEIGHT = 0.02  # a current that is wholly wrong counts as much as a voltage that is this far off
MAX_BUSES_WEIGHED = 150


def other_places(diagnosis: Diagnosis, station: Part) -> Iterator[tuple[str, Changes]]:
    """Buses, with the station's entries moved there; first those whose estimated state is most like its readings."""
    model, step = diagnosis.expectation.model, diagnosis.step
    site, network = model.grid.site, model.grid.network
    channels = [site.channels[column] for column in station.channels]
    others = step.without(station.channels, "")
    if len({channel.bus for channel in channels}) > 1 or not (others.usable & ~model.is_current).any():
        return
    point = diagnosis.point(model, others)
    measured = step.before[station.channels] * point.rotation[station.channels]
    weights = np.array([PHASE_WEIGHTS[channel.phase] for channel in channels])
    needed, entries = weights.any(axis=0), np.array([channel.measurement for channel in channels])
    at_bus: dict[str, list[Element]] = {}
    for element in network.elements.values():
        for bus in element.buses if element.closed else ():
            at_bus.setdefault(bus, []).append(element)

    is_voltage, places = ~model.is_current[station.channels], []
    for bus, by_conductor in network.bus_nodes.items():
        nodes = np.array([by_conductor.get(conductor, -1) for conductor in (1, 2, 3)])
        if (nodes[needed] >= 0).all():
            misses = np.abs(weights @ point.flow.voltages_v[nodes] - measured) / model.base_v[station.channels]
            places.append((float((misses[is_voltage] ** 2).sum()), bus, nodes))
    places.sort(key=lambda place: place[0])
    ranked = []
    for miss, bus, nodes in places[:MAX_BUSES_WEIGHED]:
        changes: Changes = {}
        for number in dict.fromkeys(entries.tolist()):
            entry, is_its = site.measurements[number], entries == number
            if entry.voltage:
                changes[number] = entry.model_copy(update={"voltage": bus})
                continue
            able = [each for each in at_bus.get(bus, []) if np.isin(nodes[needed], each.nodes).all()]
            currents_a = [weights[is_its] @ _currents_a(point.flow, each)[nodes] for each in able]
            off = [
                np.linalg.norm(each - measured[is_its]) / (np.linalg.norm(measured[is_its]) + 1) for each in currents_a
            ]
            if not able:
                break
            miss += float(CURRENT_WEIGHT * min(off)) ** 2
            changes[number] = entry.model_copy(update={"current": able[int(np.argmin(off))].name, "at": bus})
        else:
            if any(
                entry and (entry.bus, entry.current) != (site.measurements[n].bus, site.measurements[n].current)
                for n, entry in changes.items()
            ):
                ranked.append((miss, bus, changes))
    yield from ((bus, changes) for _, bus, changes in sorted(ranked, key=lambda place: place[0]))


def _currents_a(flow: Flow, element: Element) -> Complexes:
    """[node + 1]: into the element."""
    network, nodes = flow.circuit.network, element.nodes.ravel()
    currents_a = with_earth(np.zeros(network.node_count, complex))
    np.add.at(currents_a, nodes, element.admittance_s @ flow.voltages_v[nodes])
    if not element.admittance_s.any():
        devices, is_its = network.devices, np.array(network.devices.element) == element.name
        drawn_a = (flow.model_s * flow.setting.device_scales * flow.across_devices(flow.voltages_v))[is_its]
        np.add.at(currents_a, devices.from_node[is_its], drawn_a)
        np.add.at(currents_a, devices.to_node[is_its], -drawn_a)
    return currents_a
