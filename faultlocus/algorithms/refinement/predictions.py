"""What each field report should say, for every place of the fault and every device that may have cleared it."""

from collections.abc import Sequence

import numpy as np

from faultlocus.algorithms.network.connectivity import Connectivity
from faultlocus.algorithms.refinement.cells import Cells
from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.errors import InputError, suggestion
from faultlocus.grid.equipment import SwitchingDevice
from faultlocus.grid.network import Network
from faultlocus.grid.topology import Topology
from faultlocus.phasors import Floats

# Which device stays open after a fault. These are assumptions, not statistics; the rest is "none".
NEAREST_OPENS, BACKUP_OPENS = 0.8, 0.05
# A recloser or breaker may also trip and reclose for a fault that ends otherwise.
TRIPS_AND_RECLOSES = 0.5
# A broken conductor opens no device. It cuts off those beyond it who are on its phase.
ON_THE_OPEN_PHASE = 0.5


def subject_of(network: Network, report: FieldReport) -> str:
    """The model's name for what the report is about. Raises `InputError` if there is no such thing."""
    name = report.name.strip().lower()
    if report.kind == "outage":
        if name in network.bus_nodes:
            return name
        known = {load.name.lower(): load.bus for load in network.loads}
        if name not in known:
            hint = suggestion(name, [*(load.name for load in network.loads), *network.bus_nodes])
            raise InputError(f"the model has no load or bus {report.name!r}.{hint}")
        return network.element(name).name
    element = network.element(report.name.strip() if "." in name else f"Line.{report.name.strip()}")
    if report.kind == "indicator":
        if element.kind != "line":
            raise InputError(f"an indicator hangs on a line, and {element.name} is none.")
        return element.name
    if device := network.switching_devices.get(name, next(iter(network.devices_on(element)), None)):
        return device.name
    raise InputError(f"{element.name} has no fuse, recloser, relay or switch.")


class Predictions:
    """Arrays are [clearing, cell]. A clearing is the device that stays open; then the feeder's breaker; last, none.

    Reports of one outage are thus not independent: if a backup device opened, they all follow from that.
    """

    def __init__(self, network: Network, cells: Cells, reports: Sequence[FieldReport], is_open_conductor: bool) -> None:
        self._is_open_conductor = is_open_conductor
        self._network, self._cells, self._graph = network, cells, Connectivity(network)
        self._vertices = np.array([self._graph.element_vertex[line.name] for line in cells.lines])[cells.line]
        reported = {report.name for report in reports if report.kind == "device"}
        self._devices: list[SwitchingDevice] = [
            device
            for device in network.switching_devices.values()
            if any(report.kind != "indicator" for report in reports)
            and (device.is_protective or device.name in reported)
        ]
        supplied = self._graph.supplied()
        behind = [self._graph.behind(network.element(device.element), device.bus) for device in self._devices]
        self._cuts_off = np.array([*behind, supplied, np.zeros_like(supplied)])  # [clearing, vertex]

        can_clear = self._cuts_off[:, self._vertices]
        reach = np.where(can_clear, self._cuts_off.sum(axis=1)[:, None], np.inf)
        is_nearest = can_clear & (reach == reach.min(axis=0))
        is_backup = can_clear & ~is_nearest
        self.clearing_probability: Floats = NEAREST_OPENS * is_nearest / is_nearest.sum(axis=0).clip(1)
        self.clearing_probability += BACKUP_OPENS * is_backup / is_backup.sum(axis=0).clip(1)
        self.clearing_probability[-1] = 1 - self.clearing_probability.sum(axis=0)

    def chance_of(self, report: FieldReport) -> Floats | None:
        """That the indicator flags, the device operates or the customers lose supply: [clearing or 1, cell or 1].

        None if the line or device is in a loop or has no supply, so that nothing lies behind it.
        """
        if report.kind == "outage":
            graph = self._graph
            vertex = graph.bus_vertex.get(report.name) or graph.element_vertex[report.name]
            is_out = self._cuts_off[:, vertex]
            if self._is_open_conductor and is_out.any():
                bus = report.name if report.name in graph.bus_vertex else self._network.element(report.name).buses[0]
                feeding = [graph.element_vertex[each.name] for each in Topology(self._network).path_to_source(bus)]
                return np.asarray(np.isin(self._vertices, feeding) * ON_THE_OPEN_PHASE, float)
            return np.asarray(is_out[:, None], float) if is_out.any() else None
        if report.kind == "device":
            row = [device.name for device in self._devices].index(report.name)
            recloses = self._devices[row].kind != "fuse"
            chance = np.tile(
                self._cuts_off[row, self._vertices] * TRIPS_AND_RECLOSES * recloses, (len(self._cuts_off), 1)
            )
            chance[row] = 1
            return chance if self._cuts_off[row].any() else None
        line = self._network.element(report.name)
        for bus, before in zip(line.buses, ((0, report.fraction), (report.fraction, 1)), strict=True):
            if (behind := self._graph.behind(line, bus))[self._graph.element_vertex[line.name]]:
                return np.asarray(behind[self._vertices] & ~self._cells.within(line.name, *before), float)
        return None
