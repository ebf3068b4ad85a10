"""Whether the network keeps its voltage limits and ratings with a tie closed."""

from collections.abc import Sequence
from functools import cached_property

from faultlocus.algorithms.network.connectivity import Connectivity, Terminal
from faultlocus.algorithms.restoration.load_flow import LoadFlow, solve_load_flow
from faultlocus.algorithms.restoration.records import NamedDevice, TieCheck
from faultlocus.grid.network import Element, Network, Regulator
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Bools

# Service voltage in Range B of ANSI C84.1, which is meant for short spells: 110 to 127 V on 120 V.
MIN_VOLTAGE_PU, MAX_VOLTAGE_PU = 110 / 120, 127 / 120
# A limit that the model breaks even without the fault counts against a tie only if it gets worse by more than this.
WORSENING_PU = 0.01
DEAD_PU = 0.1


class TieChecker:
    def __init__(self, graph: Connectivity, opened: Sequence[Terminal], was_interrupted: Bools) -> None:
        self._graph, self._network, self._opened = graph, graph.network, opened
        # A generator trips when its supply goes, and the tie must carry the load until it is back.
        self._tripped = {unit.name for unit in self._network.generators if was_interrupted[graph.bus_vertex[unit.bus]]}

    def check(self, tie: Element, device: NamedDevice, closed_before: Sequence[Element]) -> TieCheck:
        """The figures are the extremes of the whole island that the tie then belongs to."""
        closed, graph = [*closed_before, tie], self._graph
        islands = graph.islands(self._opened, closed)
        flow = self._solve(islands == islands[graph.element_vertex[tie.name]], self._opened, closed, self._tripped)
        if flow is None or not flow.voltages_pu:
            return TieCheck(tie=device, feasible=False, problems=["The power flow has no solution."])
        lowest = min(flow.voltages_pu, key=lambda load: flow.voltages_pu[load][0])
        fullest = max(flow.loadings_pu, key=flow.loadings_pu.__getitem__, default=None)
        problems = self._problems(flow)
        return TieCheck(
            tie=device,
            feasible=not problems,
            problems=problems,
            min_voltage_pu=round(flow.voltages_pu[lowest][0], 4),
            min_voltage_bus=self._network.element(lowest).buses[0],
            max_voltage_pu=round(max(high for _, high in flow.voltages_pu.values()), 4),
            max_loading_pu=round(flow.loadings_pu[fullest], 4) if fullest else None,
            max_loading_element=fullest,
        )

    def _problems(self, flow: LoadFlow) -> list[str]:
        before = self._before_fault
        low, high, overloaded = [], [], []
        for load, (lowest, highest) in flow.voltages_pu.items():
            was_lowest, was_highest = before.voltages_pu.get(load, (1, 1))
            if lowest < (MIN_VOLTAGE_PU if was_lowest >= MIN_VOLTAGE_PU else was_lowest - WORSENING_PU):
                low.append((lowest, load))
            if highest > (MAX_VOLTAGE_PU if was_highest <= MAX_VOLTAGE_PU else was_highest + WORSENING_PU):
                high.append((highest, load))
        for element, loading in flow.loadings_pu.items():
            was_loading = before.loadings_pu.get(element, 0)
            if loading > (1 if was_loading <= 1 else was_loading + WORSENING_PU):
                overloaded.append((loading, element))
        problems = []
        if low and min(low)[0] < DEAD_PU:
            problems.append(f"It does not bring every phase: {min(low)[1]} would stay without one.")
        elif low:
            problems.append("The voltage would fall to {:.3f} pu at {}.".format(*min(low)))
        if high:
            problems.append("The voltage would rise to {:.3f} pu at {}.".format(*max(high)))
        if overloaded:
            loading, element = max(overloaded)
            problems.append(f"{element} would carry {100 * loading:.0f} % of its rating.")
        return problems

    @cached_property
    def _before_fault(self) -> LoadFlow:
        return self._solve(self._graph.supplied(), [], [], set()) or LoadFlow({}, {})

    def _solve(
        self, is_live: Bools, opened: Sequence[Terminal], closed: Sequence[Element], tripped: set[str]
    ) -> LoadFlow | None:
        graph = self._graph
        network = self._network.with_state(NetworkState(switches={tie.name: True for tie in closed}))
        in_service = {name for name, vertex in graph.element_vertex.items() if is_live[vertex]}
        in_service -= {name for name, _ in opened} | tripped
        in_service -= {element.name for element in network.elements.values() if not element.closed}
        regulators = [each for each in network.regulators if each.transformer in in_service]
        # A regulator that is fed from its regulated side would run to its limit, so it is held on its tap.
        forward = []
        for regulator in regulators:
            bus = _regulated_bus(network, regulator)
            bank = [(each.transformer, bus) for each in regulators if bus == _regulated_bus(network, each)]
            if not graph.supplied([*opened, *bank], closed)[graph.bus_vertex[bus]]:
                forward.append(regulator)
        return solve_load_flow(network, in_service, forward)


def _regulated_bus(network: Network, regulator: Regulator) -> str:
    return network.element(regulator.transformer).buses[regulator.winding]
