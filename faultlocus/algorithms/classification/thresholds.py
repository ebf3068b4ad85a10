"""Every limit of the model-free rules, with its unit and its source."""

from dataclasses import dataclass, field


def _limit(value: float, unit: str, source: str) -> float:
    return field(default=value, metadata={"unit": unit, "source": source})


@dataclass(frozen=True)
class Thresholds:
    """Voltages in pu are shares of the pre-fault voltage, and currents in pu are shares of the pre-fault load."""

    fault_sag: float = _limit(0.1, "pu", "the sag of IEEE 1159")
    minor_voltage: float = _limit(0.03, "pu", "planning limit for a switching step")
    minor_current: float = _limit(0.3, "pu", "judgement: one load's share of a feeder")
    dead: float = _limit(0.1, "pu", "the interruption of IEEE 1159")
    resistive_deg: float = _limit(12, "°", "mixed load seldom has a power factor above 0.978")
    low_voltage_v: float = _limit(1000, "V", "IEC 60038; below it one appliance can outdraw all other load")
    low_voltage_sag: float = _limit(0.05, "pu", "planning limit at low voltage")
    neutral_shift: float = _limit(0.15, "pu", "above a healthy network's asymmetry")
    weakest_supply: float = _limit(0.18, "pu", "supply over load impedance; tuned on the LBNL sags")
    brief_s: float = _limit(0.5, "s", "a load stays on for longer")
    brief_current: float = _limit(0.1, "pu", "judgement")
    motor_lag_deg: float = _limit(60, "°", "a locked rotor's power factor is below 0.5")
    motor_start_s: float = _limit(0.25, "s", "no large motor runs up faster")
    motor_current: float = _limit(6, "pu", "locked-rotor over running current")
    inrush_sag: float = _limit(0.2, "pu", "judgement")
    no_current: float = _limit(0.01, "pu", "what a CT reads behind an open breaker")
    open_phase_voltage: float = _limit(1 / 3, "pu", "induced on an open phase by its neighbours")
    load_exponent: float = _limit(4, "pu/pu", "the most that load follows its voltage")


THRESHOLDS = Thresholds()
