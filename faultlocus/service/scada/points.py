"""The points of one site, and where each stands in the site's block of addresses.

Masters are configured by address. A point's number therefore never changes, and a new point takes a free one.
"""

from dataclasses import dataclass
from functools import cached_property

DNP3_BLOCK = 50  # indices for each site, among the binary and among the analog inputs
IEC104_BLOCK = 1000
IEC104_FIRST_ANALOG = 100
MAX_SITES = 2**16 // DNP3_BLOCK

# These go by their number, from 1.
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")
OUTCOMES = ("cleared_itself", "reclose_held", "supply_off", "supply_restored")


@dataclass(frozen=True)
class PointType:
    number: int
    key: str  # as in the site summary, where that has it
    description: str
    is_binary: bool = False
    unit: str = ""
    dnp3_scale: int = 1  # DNP3 events are integers, so the value is sent times this
    valid_when_blind: bool = False

    @property
    def describes_fault(self) -> bool:
        return self.key.startswith("fault_")


def _legend(names: tuple[str, ...]) -> str:
    return ", ".join(f"{number} {name}" for number, name in enumerate(names, 1))


POINT_TYPES = (
    PointType(0, "fault_detected", "Goes on and off again for each new fault", is_binary=True),
    PointType(1, "alarm", "A fault waits to be acknowledged", is_binary=True),
    PointType(2, "fault_final", "The latest fault's answer is final", is_binary=True),
    PointType(3, "fault_broken_conductor", "The latest fault is a broken conductor", is_binary=True),
    PointType(4, "blind", "No usable data reaches the detectors", is_binary=True, valid_when_blind=True),
    PointType(5, "degraded", "A stream or channel is out, or a warning stands", is_binary=True, valid_when_blind=True),
    PointType(6, "service_alarm", "The service itself has an alarm", is_binary=True, valid_when_blind=True),
    PointType(0, "fault_current_a", "Current of the latest fault", unit="A"),
    PointType(1, "fault_type", f"Its type: {_legend(FAULT_TYPES)}"),
    PointType(2, "fault_from_source_m", "Its distance from the source", unit="m"),
    PointType(3, "fault_element", "Its line, by its number in names.csv"),
    PointType(4, "fault_distance_m", "Its distance from that line's first bus", unit="m"),
    PointType(5, "fault_upstream_device", "The nearest device towards the source, by its number in names.csv"),
    PointType(6, "fault_patrol_m", "The length of line to patrol", unit="m"),
    PointType(7, "fault_longitude_deg", "Its longitude", unit="deg", dnp3_scale=10**6),
    PointType(8, "fault_latitude_deg", "Its latitude", unit="deg", dnp3_scale=10**6),
    PointType(9, "fault_outcome", f"Its outcome: {_legend(OUTCOMES)}"),
    PointType(10, "fault_device", "The device that probably operated, by its number in names.csv"),
    PointType(11, "fault_shots", "The shots of its reclose sequence"),
    PointType(12, "recurring_places", "Places at which faults recur"),
    PointType(13, "unacknowledged", "Faults that wait to be acknowledged"),
    PointType(14, "setting_group", "The recommended relay setting group"),
    PointType(15, "streams_connected", "PMU streams that are connected", valid_when_blind=True),
    PointType(16, "channels_usable", "Channels that deliver usable data", valid_when_blind=True),
)


@dataclass(frozen=True, eq=False)
class Point:
    site: str
    block: int  # the site's, from 0
    type: PointType

    @cached_property
    def dnp3_index(self) -> int:
        return self.block * DNP3_BLOCK + self.type.number

    @cached_property
    def iec104_address(self) -> int:
        return (self.block + 1) * IEC104_BLOCK + self.type.number + (0 if self.type.is_binary else IEC104_FIRST_ANALOG)


@dataclass(frozen=True)
class Reading:
    value: float | None  # None where it is unknown
    is_stale: bool = False  # the site is blind
