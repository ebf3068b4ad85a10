"""A study reduced to numbers: each relay's characteristic, and each scenario's fault currents."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from faultlocus.algorithms.protection.currents import RelayCurrents, relay_grid
from faultlocus.algorithms.protection.curves import Characteristic
from faultlocus.algorithms.protection.scenarios import scenario_grids
from faultlocus.grid.network import Network
from faultlocus.grid.relay_study import DialRange, Duty, Study

# A directional relay ignores load that flows backwards, but its security should not rest on the direction alone.
PICKUP_PER_REVERSE_LOAD = 0.5
MIN_PICKUP_A = 5.0
UNFED_MULTIPLE = 0.1  # of the pickup: with less, a relay has no source behind it and no duty


@dataclass(frozen=True)
class Task:
    relays: Mapping[str, Characteristic]
    duties: Mapping[str, list[Duty]]  # by scenario, the base first
    cti_s: float
    dial: DialRange
    forward_load_a: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by scenario and relay

    @classmethod
    def of(cls, study: Study, network: Network | None) -> "Task":
        """Works out from the network whatever the study does not give."""
        currents: dict[str, RelayCurrents] = {}
        placed = [name for name, relay in study.relays.items() if relay.line]
        if network is not None and placed:
            grid, places = relay_grid(study, network)
            currents = {name: RelayCurrents(its, places) for name, its in scenario_grids(study, grid).items()}
        relays = {
            name: Characteristic(
                relay.curve, relay.pickup_a or _pickup_a(study, name, currents), relay.max_multiple or math.inf
            )
            for name, relay in study.relays.items()
        }
        duties = {
            name: scenario.faults or list(_fed_duties(study, currents[name], relays))
            for name, scenario in study.scenarios.items()
        }
        loads_a = {name: {relay: its.forward_load_a(relay) for relay in placed} for name, its in currents.items()}
        return cls(relays, duties, study.cti_s, study.dial, loads_a)

    def seconds_per_dial(self, duty: Duty) -> tuple[float, float]:
        """Of the main relay and the backup; infinite for one that does not operate, or is not there."""
        main_s = self.relays[duty.main].seconds_per_dial(duty.main_a)
        return main_s, math.inf if duty.backup is None else self.relays[duty.backup].seconds_per_dial(
            duty.backup_a or 0
        )

    def pairs(self, scenario: str) -> list[Duty]:
        """The duties in which both relays operate."""
        return [duty for duty in self.duties[scenario] if math.isfinite(sum(self.seconds_per_dial(duty)))]

    def margin_s(self, pair: Duty, dials: Mapping[str, float]) -> float:
        """How much later the backup operates than the main relay."""
        main_s, backup_s = self.seconds_per_dial(pair)
        return backup_s * dials[pair.backup or ""] - main_s * dials[pair.main]

    def main_times_s(self, scenario: str, dials: Mapping[str, float]) -> float:
        """The sum of the main relays' operating times. A fault with two backups counts once."""
        faults = dict.fromkeys((duty.main, duty.main_a) for duty in self.duties[scenario])
        times_s = (dials[relay] * self.relays[relay].seconds_per_dial(current_a) for relay, current_a in faults)
        return sum(filter(math.isfinite, times_s))


def _pickup_a(study: Study, relay: str, currents: Mapping[str, RelayCurrents]) -> float:
    forward_a = max(scenario.forward_load_a(relay) for scenario in currents.values())
    either_way_a = max(scenario.load_a(relay) for scenario in currents.values())
    return round(max(study.pickup_factor * forward_a, PICKUP_PER_REVERSE_LOAD * either_way_a, MIN_PICKUP_A), 1)


def _fed_duties(study: Study, currents: RelayCurrents, relays: Mapping[str, Characteristic]) -> Iterator[Duty]:
    def is_fed(relay: str | None, current_a: float | None) -> bool:
        return relay is None or (current_a or 0) > UNFED_MULTIPLE * relays[relay].pickup_a

    for relay in relays:
        for fraction in study.fault_fractions:
            for duty in currents.duties(relay, fraction):
                if is_fed(duty.main, duty.main_a) and is_fed(duty.backup, duty.backup_a):
                    yield duty
