"""A truth in words, to set beside the service's own sentence."""

from faultlocus.service.console.wording import current_words, fault_type_words, place_words
from faultlocus.simulators.faults import Fault
from faultlocus.simulators.truth import Truth


def describe_truth(truth: Truth) -> str:
    cause = truth.cause[0].upper() + truth.cause[1:]
    if truth.fault_type is None:
        parts = [f"{cause} on phase {' and '.join(truth.open_phases)}" if truth.open_phases else cause]
    else:
        parts = [
            f"{fault_type_words(truth.fault_type)} through {truth.resistance_ohm:g} Ω",
            current_words(truth.current_a or 0),
        ]
        if truth.cause != Fault.cause:
            parts.append(truth.cause)
    if truth.cleared_by:
        parts.append(f"cleared by {truth.cleared_by}")
    return ", ".join([*parts, place_words(truth.location)] if truth.location else parts)
