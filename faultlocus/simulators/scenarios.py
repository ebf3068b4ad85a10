"""Everything that a scenario is written with, in one place. See docs/simulator.md."""

from faultlocus.simulators.catalogue import DISTURBANCES, high_impedance_fault, protecting_device, random_fault
from faultlocus.simulators.conditions import EXACT, FIELD, LAB, Conditions
from faultlocus.simulators.disturbances import (
    CapacitorSwitching,
    GeneratorChange,
    LoadChange,
    Sag,
    SupplyLoss,
    Switching,
    TapChange,
)
from faultlocus.simulators.faults import FAULT_TYPES, Fault
from faultlocus.simulators.flaws import Clipping, ClockJump, MissingData
from faultlocus.simulators.millbrook import DEMO_SITE
from faultlocus.simulators.simulator import Run, Simulator
from faultlocus.simulators.truth import Truth

__all__ = [
    "DEMO_SITE",
    "DISTURBANCES",
    "EXACT",
    "FAULT_TYPES",
    "FIELD",
    "LAB",
    "CapacitorSwitching",
    "Clipping",
    "ClockJump",
    "Conditions",
    "Fault",
    "GeneratorChange",
    "LoadChange",
    "MissingData",
    "Run",
    "Sag",
    "Simulator",
    "SupplyLoss",
    "Switching",
    "TapChange",
    "Truth",
    "high_impedance_fault",
    "protecting_device",
    "random_fault",
]
