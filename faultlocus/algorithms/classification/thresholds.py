"""Every limit of the model-free rules, with its unit and its source."""

from dataclasses import dataclass, field

Sector = tuple[float, float]  # angles from the first to the second


def _limit(value: float, unit: str, source: str) -> float:
    return field(default=value, metadata={"unit": unit, "source": source})


def _sector(low_deg: float, high_deg: float, source: str) -> Sector:
    return field(default=(low_deg, high_deg), metadata={"unit": "°", "source": source})


def within(angle_deg: float | None, sector: Sector) -> bool:
    return angle_deg is not None and sector[0] < angle_deg < sector[1]


@dataclass(frozen=True)
class Thresholds:
    """A voltage in pu is a share of the pre-fault voltage, and a current in pu is a share of the pre-fault load."""

    # Voltage
    fault_sag: float = _limit(0.1, "pu", "the sag of IEEE 1159")
    minor_voltage: float = _limit(0.03, "pu", "planning limit for a switching step")
    dead: float = _limit(0.1, "pu", "the interruption of IEEE 1159")
    low_voltage_v: float = _limit(1000, "V", "IEC 60038; below it one appliance can outdraw all other load")
    low_voltage_sag: float = _limit(0.05, "pu", "planning limit at low voltage")
    open_phase_voltage: float = _limit(1 / 3, "pu", "induced on an open phase by its neighbours")
    collapsed_voltage: float = _limit(0.7, "pu", "judgement: of the highest phase, on energising")
    failed_vt_step: float = _limit(0.3, "pu", "judgement")
    still_voltage: float = _limit(0.01, "pu", "judgement")

    # Current
    minor_current: float = _limit(0.3, "pu", "judgement: one load's share of a feeder")
    unbalanced_fault_current: float = _limit(1, "pu", "no single-phase load doubles a feeder's current")
    fault_current: float = _limit(2, "pu", "usual pickup of phase overcurrent relays")
    overload_current: float = _limit(1.5, "pu", "highest overcurrent setting in Hernández Díaz (2019)")
    no_current: float = _limit(0.01, "pu", "what a CT reads behind an open breaker")
    still_current: float = _limit(0.02, "pu", "judgement")
    involved_phase: float = _limit(0.3, "of the largest change", "judgement")
    load_exponent: float = _limit(4, "pu/pu", "the most that load follows its voltage")

    # Direction. Impedances are in pu of the load's.
    resistive_deg: float = _limit(12, "°", "mixed load seldom has a power factor above 0.978")
    reactive_deg: float = _limit(20, "°", "judgement: either side of 90°")
    passive_lag: Sector = _sector(-40, 120, "a resistor or a reactor, with a margin")
    retained_current: float = _limit(0.3, "of the largest change", "judgement: less only passes through the zone")
    passing_current: float = _limit(0.5, "of the largest change", "judgement: left in the zone by a through fault")
    stiff_supply: float = _limit(0.02, "pu", "no load answers its voltage fiftyfold")
    weakest_supply: float = _limit(0.18, "pu", "tuned on the LBNL sags, which show 0.2 and more")
    weakest_negative_supply: float = _limit(0.5, "pu", "tuned on the LBNL sags")
    supply_angle: Sector = _sector(10, 130, "an inductive supply; tuned on the LBNL sags")
    fault_supply_angle: Sector = _sector(-30, 150, "a directional relay's half plane")
    negative_supply_angle: Sector = _sector(-20, 115, "an inductive supply; tuned on the LBNL sags")

    # Phase selection
    unbalance: float = _limit(0.3, "negative over positive", "0 for three phases, at least 0.5 for two")
    sound_pair: float = _limit(0.25, "of the largest pair", "0 for one phase to earth, at least 0.5 otherwise")
    earth_current: float = _limit(0.15, "of the largest change", "above the error of three CTs")

    # Unearthed and resonant-earthed networks
    neutral_shift: float = _limit(0.15, "pu", "above a healthy network's asymmetry")
    line_voltage_change: float = _limit(0.2, "of the neutral's shift", "judgement")
    residual_current: float = _limit(0.002, "pu", "judgement: the least that three CTs resolve")
    residual_of_pickup: float = _limit(0.1, "of `min_fault_current_a`", "judgement")
    charging_lead: Sector = _sector(30, 92, "a healthy feeder's capacitance and leakage")
    shift_lag_deg: float = _limit(30, "°", "midway between an unearthed network and an over-tuned coil")

    # How the disturbance went on
    brief_s: float = _limit(0.5, "s", "a load stays on for longer")
    brief_current: float = _limit(0.1, "pu", "judgement")
    motor_lag_deg: float = _limit(60, "°", "a locked rotor's power factor is below 0.5")
    motor_start_s: float = _limit(0.25, "s", "no large motor runs up faster")
    motor_current: float = _limit(6, "pu", "locked-rotor over running current")
    inrush_sag: float = _limit(0.2, "pu", "judgement")
    faded: float = _limit(0.6, "of the first current", "judgement")
    cut_off: float = _limit(0.35, "left after one filter length", "judgement: inrush fades more slowly")
    largest_drop: float = _limit(0.7, "of the whole decay", "judgement: within one filter length")
    tail: float = _limit(0.15, "of the peak current", "judgement: less is noise")
    outlier_neighbours: float = _limit(0.1, "of the outlier", "overlapping filters share more than this")


THRESHOLDS = Thresholds()
