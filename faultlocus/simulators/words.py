"""A truth in words, to set beside the service's own sentence."""

from faultlocus.service.console.wording import current_words, fault_type_words, place_words
from faultlocus.simulators.truth import Truth


def describe_truth(truth: Truth) -> str:
    if truth.fault_type is None:
        return truth.cause.capitalize()
    parts = [
        f"{fault_type_words(truth.fault_type)} through {truth.resistance_ohm:g} Ω",
        current_words(truth.current_a or 0),
    ]
    return ", ".join([*parts, place_words(truth.location)] if truth.location else parts)
