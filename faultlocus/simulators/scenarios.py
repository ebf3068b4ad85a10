"""Everything that a scenario is written with, in one place. See docs/simulator.md."""

from faultlocus.simulators.catalogue import (
    FAULTS,
    arcing_fault,
    broken_conductor,
    downed_conductor,
    earth_fault,
    fuse_cleared_fault,
    high_impedance_fault,
    incipient_fault,
    protecting_device,
    random_fault,
    restriking_fault,
)
from faultlocus.simulators.conditions import EXACT, FIELD, LAB, Conditions, Utility, utility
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
from faultlocus.simulators.flaws import Clipping, ClockJump, FailedVt, MissingData
from faultlocus.simulators.harmless import DISTURBANCES, LOOK_ALIKES
from faultlocus.simulators.look_alikes import MotorStart, NeighbourFault
from faultlocus.simulators.millbrook import DEMO_SITE
from faultlocus.simulators.simulator import Run, Simulator
from faultlocus.simulators.truth import Truth
from faultlocus.simulators.unsteady_faults import BrokenConductor, IncipientFault, RestrikingFault

__all__ = [
    "DEMO_SITE",
    "DISTURBANCES",
    "EXACT",
    "FAULTS",
    "FAULT_TYPES",
    "FIELD",
    "LAB",
    "LOOK_ALIKES",
    "BrokenConductor",
    "CapacitorSwitching",
    "Clipping",
    "ClockJump",
    "Conditions",
    "FailedVt",
    "Fault",
    "GeneratorChange",
    "IncipientFault",
    "LoadChange",
    "MissingData",
    "MotorStart",
    "NeighbourFault",
    "RestrikingFault",
    "Run",
    "Sag",
    "Simulator",
    "SupplyLoss",
    "Switching",
    "TapChange",
    "Truth",
    "Utility",
    "arcing_fault",
    "broken_conductor",
    "downed_conductor",
    "earth_fault",
    "fuse_cleared_fault",
    "high_impedance_fault",
    "incipient_fault",
    "protecting_device",
    "random_fault",
    "restriking_fault",
    "utility",
]
