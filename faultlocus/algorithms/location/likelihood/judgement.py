"""Weighs the model's explanation against the verdict that the measurements alone gave."""

import cmath

import numpy as np

from faultlocus.algorithms.classification import causes
from faultlocus.algorithms.estimation.bad_data import Suspect
from faultlocus.algorithms.location.likelihood.hypotheses import CLEAR_CHI2, LIGHT_SAG_PU, Explanation
from faultlocus.algorithms.location.likelihood.switching import RESISTIVE_RAD
from faultlocus.algorithms.window import Verdict

STILL_PU = 0.003
GENERATOR_SHARE = 0.1
HIGHEST_ARC_OHM = 60  # between phases there is no soil or tree in the path
HIGH_IMPEDANCE_OHM = 50


def is_light_load(explanation: Explanation) -> bool:
    """A current that hardly moves the voltage, and that a resistor would not draw."""
    survey = explanation.survey
    if survey.sag_pu >= LIGHT_SAG_PU or not explanation.point.model.sees_phases:
        return False
    power_va = _power_va(explanation)
    is_between_phases = len((survey.fault_type() or "").rstrip("G")) > 1
    if is_between_phases and power_va.real > HIGHEST_ARC_OHM * (np.abs(survey.phase_currents_a) ** 2).sum():
        return True
    # The network's own reactance turns a fault's current by up to about as many radians as the voltage sags.
    return abs(cmath.phase(power_va)) > RESISTIVE_RAD + 2 * survey.sag_pu and not (survey.fits and explanation.fit.fits)


def judge(
    explanation: Explanation, culprits: tuple[Suspect, ...], plain: Verdict, least_fault_a: float
) -> Verdict | None:
    """The model's verdict, or None where it has to leave `plain`, that of the measurements alone, standing."""
    survey = explanation.survey
    if rival := explanation.rival:
        return _harmless(explanation, rival.cause, culprits, plain) if explanation.fits else None
    if not survey.fits:
        return None
    current_a = float(np.abs(survey.phase_currents_a).max())
    if plain.cause != causes.NEUTRAL_SHIFT and (current_a < least_fault_a or is_light_load(explanation)):
        # A short circuit behind a transformer, or on a line that the model lacks, fits no better than a load.
        if plain.cause in (causes.SHORT_CIRCUIT, causes.RECLOSE) and current_a >= least_fault_a:
            return None
        return plain if plain.kind == "switching" else Verdict("switching", causes.LOAD)
    is_light = survey.sag_pu < LIGHT_SAG_PU
    is_faint = is_light and (survey.null_chi2 - survey.chi2 < CLEAR_CHI2 or not explanation.point.model.sees_phases)
    needs_discarding = plain.kind != "fault" and not all(culprit.is_clock for culprit in culprits)
    if is_faint or needs_discarding or not explanation.fit.fits:
        return None
    resistance_ohm = explanation.fit.power_va.real / (np.abs(explanation.fit.phase_currents_a) ** 2).sum()
    cause = causes.HIGH_IMPEDANCE if resistance_ohm > HIGH_IMPEDANCE_OHM and is_light else causes.SHORT_CIRCUIT
    return Verdict("fault", plain.cause if plain.cause in (causes.RECLOSE, causes.NEUTRAL_SHIFT) else cause)


def _harmless(
    explanation: Explanation, cause: str | None, culprits: tuple[Suspect, ...], plain: Verdict
) -> Verdict | None:
    sag_pu = explanation.survey.sag_pu
    if culprits and not all(culprit.is_clock for culprit in culprits):
        # Throwing away the one channel that saw a fault must not make the fault go away.
        return Verdict("data", causes.BAD_CHANNEL) if sag_pu < STILL_PU else None
    lacks_a_current = (explanation.point.model.is_current & ~explanation.step.usable).any()
    if plain.kind == "fault" and lacks_a_current and sag_pu >= STILL_PU:
        return None
    if cause:
        return Verdict(
            "external" if cause in (causes.UPSTREAM_SAG, causes.SAG_OF_UNKNOWN_ORIGIN) else "switching", cause
        )
    if culprits and sag_pu < STILL_PU:
        return Verdict("data", causes.CLOCK_JUMP)
    if plain.kind != "external" and _generation_changed(explanation) and sag_pu < LIGHT_SAG_PU:
        return Verdict("switching", causes.GENERATOR)
    if plain.kind != "fault":
        return plain
    return Verdict("external", causes.THROUGH_FAULT) if sag_pu >= LIGHT_SAG_PU else Verdict("switching", causes.LOAD)


def _generation_changed(explanation: Explanation) -> bool:
    """Whether a measured generator's power changed about as much as any did, and by more than a tap could cause."""
    model, step = explanation.point.model, explanation.step
    generating = [channel for inlet in model.inlets if inlet.is_generation for channel in inlet.channels]
    change_va = np.abs(step.change) * model.base_v * model.is_current
    is_large = (change_va > change_va.max() / 2) & (np.abs(step.change) > GENERATOR_SHARE * np.abs(step.before))
    return bool(is_large[generating].any())


def _power_va(explanation: Explanation) -> complex:
    """What the survey's current would take at the voltage from before."""
    survey, point = explanation.survey, explanation.point
    nodes = point.model.lines.nodes[survey.profile.lines[survey.profile.best], 0]
    return complex(point.flow.voltages_v[nodes] @ survey.phase_currents_a.conj())
