"""The circuit as `G x + C dx/dt = b(t)`, where x holds the nodes' voltages and then the branches' currents.

Every element is known only by its admittance matrix at the system frequency. The capacitive part of that matrix
becomes capacitances, and the rest coupled resistors and inductors in series, which is exact at that frequency.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array, lil_array

from faultlocus.phasors import Complexes, Floats, Indices
from faultlocus.simulators.sensors import Sensor
from faultlocus.simulators.transient.devices import Devices
from faultlocus.simulators.transient.gaps import Gap
from faultlocus.simulators.transient.wiring import EARTH, PASSIVE_KINDS, Wiring

LEAKAGE_S = 1e-9  # from each node to earth, so that none floats
NEGLIGIBLE = 1e-12  # of an element's largest admittance: less is rounding
ACROSS = np.array([[1.0], [-1.0]])


class Stamps:
    """A sparse matrix that is summed from small blocks. Earth's row and column stay empty."""

    def __init__(self) -> None:
        self._entries: list[tuple[Indices, Indices, Floats]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, block: ArrayLike) -> None:
        rows, columns = np.ravel(rows), np.ravel(columns)
        self._entries.append((rows.repeat(len(columns)), columns[None].repeat(len(rows), 0).ravel(), np.ravel(block)))

    def matrix(self, size: int) -> csc_array:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        kept = (rows != EARTH) & (columns != EARTH) & (values != 0)
        return coo_array((values[kept], (rows[kept], columns[kept])), (size, size)).tocsc()


class Equations:
    """Reactances are stored, rather than inductances: `storage` is C times the angular frequency."""

    def __init__(self, wiring: Wiring, devices: Devices, gaps: Sequence[Gap]) -> None:
        self.node_count = self.size = len(wiring.voltages_v)
        self._conductance, self._storage, self._gaps = Stamps(), Stamps(), gaps
        self._devices, self._source_a = devices, np.zeros(self.node_count, complex)
        self._ammeters = [self._add_branches(ends, ACROSS, np.zeros((1, 1), complex))[0] for ends in wiring.ammeters]
        self.gap_rows = list(range(self.size, self.size + len(gaps)))
        self.size += len(gaps)
        voltages_v = np.array(wiring.voltages_v)
        for part in wiring.parts.values():
            nodes = part.nodes.ravel()
            if part.kind in PASSIVE_KINDS:
                self._add_element(nodes[nodes != EARTH], part.admittance_s[np.ix_(nodes != EARTH, nodes != EARTH)])
            if part.kind == "vsource":  # as its Norton equivalent
                np.add.at(self._source_a, nodes, part.admittance_s @ voltages_v[nodes] - part.currents_a.ravel())
        for branch in devices.branches:
            if branch.admittance_s:
                self._add_branches([branch.one, branch.other], ACROSS, np.array([[1 / branch.admittance_s]]))
        self.storage = self._storage.matrix(self.size)
        leakage = np.r_[1, np.full(self.node_count - 1, LEAKAGE_S)]
        nodes = np.arange(self.node_count)
        self._fixed = self._conductance.matrix(self.size) + coo_array((leakage, (nodes, nodes)), self.storage.shape)

    def conductance(self, conducting: Sequence[bool]) -> csc_array:
        """G, with the gaps in these states. An open gap's equation says that its current is 0."""
        stamps = Stamps()
        for gap, row, conducts in zip(self._gaps, self.gap_rows, conducting, strict=True):
            stamps.add([gap.one, gap.other], row, ACROSS)
            stamps.add(row, [gap.one, gap.other, row], [1, -1, -gap.resistance_ohm] if conducts else [0, 0, 1.0])
        return csc_array(self._fixed + stamps.matrix(self.size))

    def drive(self) -> Complexes:
        """The RMS phasor of b, as the devices now stand."""
        drive, currents_a = np.zeros(self.size, complex), self._devices.currents_a()
        drive[: self.node_count] = self._source_a
        np.subtract.at(drive, self._devices.one, currents_a)
        np.add.at(drive, self._devices.other, currents_a)
        drive[EARTH] = 0
        return drive

    def readout(self, wiring: Wiring, sensors: Sequence[Sensor], ammeters: dict[Sensor, range]) -> csc_array:
        """[sensor and then gap, unknown]: takes x to the sensors' readings and the gaps' currents."""
        rows = lil_array((len(sensors) + len(self._gaps), self.size))
        for row, sensor in enumerate(sensors):
            if sensor.element is None:
                rows[row, wiring.node(sensor.bus, sensor.conductor)] = 1
            for number in ammeters.get(sensor, ()):
                rows[row, self._ammeters[number]] = 1
        for row, unknown in enumerate(self.gap_rows, len(sensors)):
            rows[row, unknown] = 1
        return rows.tocsc()

    def _add_element(self, nodes: Indices, admittance_s: Complexes) -> None:
        floor_s = NEGLIGIBLE * np.abs(admittance_s).max(initial=0)
        susceptances_s, modes = np.linalg.eigh(admittance_s.imag)
        capacitive_s = (modes * np.where(susceptances_s > floor_s / 100, susceptances_s, 0)) @ modes.T
        self._storage.add(nodes, nodes, capacitive_s)
        rest_s = admittance_s - 1j * capacitive_s
        sizes_s, modes = np.linalg.eigh(rest_s.real - rest_s.imag)
        paths = modes[:, sizes_s > floor_s]
        self._add_branches(nodes, paths, np.linalg.inv(paths.T @ rest_s @ paths))

    def _add_branches(self, nodes: ArrayLike, incidence: Floats, impedance_ohm: Complexes) -> range:
        """Coupled branches, with `incidence` [node, branch]. Returns the unknowns that hold their currents."""
        rows = range(self.size, self.size + len(impedance_ohm))
        self.size, numbers = rows.stop, np.arange(rows.start, rows.stop)
        self._conductance.add(nodes, numbers, incidence)
        self._conductance.add(numbers, nodes, incidence.T)
        self._conductance.add(numbers, numbers, -impedance_ohm.real)
        self._storage.add(numbers, numbers, -impedance_ohm.imag)
        return rows
