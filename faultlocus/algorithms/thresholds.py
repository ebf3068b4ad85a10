"""Every limit of the model-free rules, with its unit and its source."""

from dataclasses import dataclass
from typing import Annotated

Sector = tuple[float, float]  # angles from the first to the second


def within(angle_deg: float | None, sector: Sector) -> bool:
    return angle_deg is not None and sector[0] < angle_deg < sector[1]


@dataclass(frozen=True)
class Thresholds:
    """A voltage in pu is a share of the pre-fault voltage, and a current in pu is a share of the pre-fault load."""

    # Voltage
    fault_sag: Annotated[float, "pu", "the sag of IEEE 1159"] = 0.1
    minor_voltage: Annotated[float, "pu", "planning limit for a switching step"] = 0.03
    dead: Annotated[float, "pu", "the interruption of IEEE 1159"] = 0.1
    low_voltage_v: Annotated[float, "V", "IEC 60038; below it one appliance can outdraw all other load"] = 1000
    low_voltage_sag: Annotated[float, "pu", "planning limit at low voltage"] = 0.05
    open_phase_voltage: Annotated[float, "pu", "induced on an open phase by its neighbours"] = 1 / 3
    collapsed_voltage: Annotated[float, "pu", "judgement: of the highest phase, on energising"] = 0.7
    failed_vt_step: Annotated[float, "pu", "judgement"] = 0.3
    still_voltage: Annotated[float, "pu", "judgement"] = 0.01
    sound_voltage: Annotated[float, "pu", "judgement: the lowest phase of a healthy bus, over its highest"] = 0.85
    unaffected_bus: Annotated[float, "of the largest step", "a sag from upstream reaches all buses alike"] = 0.5
    open_phase_step: Annotated[float, "pu", "above any regulator's range; back-feed holds up the rest"] = 0.15
    sound_phase_step: Annotated[float, "of the open phase's", "an earth fault moves the sound phases further"] = 0.15

    # Current
    minor_current: Annotated[float, "pu", "judgement: one load's share of a feeder"] = 0.3
    unbalanced_fault_current: Annotated[float, "pu", "no single-phase load doubles a feeder's current"] = 1
    fault_current: Annotated[float, "pu", "usual pickup of phase overcurrent relays"] = 2
    overload_current: Annotated[float, "pu", "highest overcurrent setting in Hernández Díaz (2019)"] = 1.5
    no_current: Annotated[float, "pu", "what a CT reads behind an open breaker"] = 0.01
    still_current: Annotated[float, "pu", "judgement"] = 0.02
    involved_phase: Annotated[float, "of the largest change", "judgement"] = 0.3
    load_exponent: Annotated[float, "pu/pu", "the most that load follows its voltage"] = 4

    # Direction. Impedances are in pu of the load's.
    resistive_deg: Annotated[float, "°", "mixed load seldom has a power factor above 0.978"] = 12
    reactive_deg: Annotated[float, "°", "judgement: either side of 90°"] = 20
    passive_lag: Annotated[Sector, "°", "a resistor or a reactor, with a margin"] = (-40, 120)
    retained_current: Annotated[float, "of the largest change", "judgement: less only passes through the zone"] = 0.3
    passing_current: Annotated[float, "of the largest change", "judgement: left in the zone by a through fault"] = 0.5
    stiff_supply: Annotated[float, "pu", "no load answers its voltage fiftyfold"] = 0.02
    weakest_supply: Annotated[float, "pu", "tuned on the LBNL sags, which show 0.2 and more"] = 0.18
    weakest_negative_supply: Annotated[float, "pu", "judgement: below the impedance of motor load"] = 0.5
    supply_angle: Annotated[Sector, "°", "an inductive supply, with a margin"] = (10, 130)
    fault_supply_angle: Annotated[Sector, "°", "a directional relay's half plane"] = (-30, 150)
    negative_supply_angle: Annotated[Sector, "°", "an inductive supply, with a margin"] = (-20, 115)

    # Phase selection
    unbalance: Annotated[float, "negative over positive", "0 for three phases, at least 0.5 for two"] = 0.3
    sound_pair: Annotated[float, "of the largest pair", "0 for one phase to earth, at least 0.5 otherwise"] = 0.25
    earth_current: Annotated[float, "of the largest change", "above the error of three CTs"] = 0.15

    # Unearthed and resonant-earthed networks
    neutral_shift: Annotated[float, "pu", "above a healthy network's asymmetry"] = 0.15
    least_neutral_shift: Annotated[float, "pu", "judgement: with a direction, or in a momentary event"] = 0.05
    line_voltage_change: Annotated[float, "of the neutral's shift", "judgement"] = 0.2
    disturbed_line_voltage: Annotated[float, "of the neutral's shift", "about 1 if solidly earthed"] = 0.5
    sensor_spread: Annotated[float, "highest over lowest gain", "judgement: uncalibrated line sensors"] = 3
    outflowing_energy: Annotated[float, "of the apparent energy", "above the instruments' angle error"] = 0.1
    residual_current: Annotated[float, "pu", "judgement: the least that three CTs resolve"] = 0.002
    residual_of_pickup: Annotated[float, "of `min_fault_current_a`", "judgement"] = 0.1
    passive_residual: Annotated[Sector, "°", "from an earthed load to a capacitance, with class 1 errors"] = (-80, 92)
    shift_lag_deg: Annotated[float, "°", "midway between an unearthed network and an over-tuned coil"] = 30

    # How the disturbance went on
    brief_s: Annotated[float, "s", "a load stays on for longer"] = 0.5
    momentary_s: Annotated[float, "s", "no load, motor or inrush is over sooner"] = 0.1
    swing_step: Annotated[float, "of the whole change", "in one filter length, at a slip of up to 3 Hz"] = 0.35
    motor_sag: Annotated[float, "pu", "contactors drop out, and a motor stalls, in a deeper one"] = 0.35
    run_down: Annotated[float, "of a voltage, in a cycle", "motors' flux decays within a second"] = 0.02
    running_current: Annotated[float, "of the starting current", "an unloaded motor draws this much"] = 0.03
    run_up_deg: Annotated[float, "°", "judgement: the improvement of a starting motor's angle"] = 3
    brief_current: Annotated[float, "pu", "judgement"] = 0.1
    motor_lag_deg: Annotated[float, "°", "a locked rotor's power factor is below 0.5"] = 60
    motor_start_s: Annotated[float, "s", "no large motor runs up faster"] = 0.25
    motor_current: Annotated[float, "pu", "locked-rotor over running current"] = 6
    inrush_sag: Annotated[float, "pu", "judgement"] = 0.2
    faded: Annotated[float, "of the first current", "judgement"] = 0.6
    cut_off: Annotated[float, "left after one filter length", "judgement: inrush fades more slowly"] = 0.35
    largest_drop: Annotated[float, "of the whole decay", "judgement: within one filter length"] = 0.7
    tail: Annotated[float, "of the peak current", "judgement: less is noise"] = 0.15
    outlier_neighbours: Annotated[float, "of the outlier", "overlapping filters share more than this"] = 0.1


THRESHOLDS = Thresholds()
