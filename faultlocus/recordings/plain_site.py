"""A site for a recording that comes with no site file, where its channels are plain to see."""

import re

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.bay import are_two_breakers, named_like, one_bay
from faultlocus.recordings.guess import Guess, guess_channels

MAX_GUESSES_LISTED = 6


def plain_site(recording: Recording) -> tuple[Site, list[Guess]]:
    """One measuring point: a voltage, the current that belongs to it, or both. The guesses are for the user to see."""
    guesses = guess_channels(recording.signals)
    voltages, currents = (_fullest(guesses, quantity) for quantity in ("voltage", "current"))
    if recording.is_waveform:
        voltages, currents = one_bay(recording, voltages, currents)
    elif len(voltages) == 1:
        currents = named_like(voltages[0], currents)
    chosen = voltages + currents
    is_several = len(voltages) > 1 or (len(currents) > 1 and not are_two_breakers(currents))
    if not chosen or is_several or len({guess.first.station for guess in chosen}) > 1:
        raise InputError(
            f"{recording.path}: {_why_not_plain(recording, chosen)}. "
            "Name a site file before the recording; `faultlocus init` drafts one."
        )
    elements = ["line"] if len(currents) == 1 else ["breaker 1", "breaker 2"]
    measurements = [guess.measurement("recorder", "", recording.signals) for guess in voltages]
    measurements += [
        guess.measurement("recorder", element, recording.signals)
        for guess, element in zip(currents, elements, strict=False)
    ]
    if len({signal.station for signal in recording.signals}) == 1:
        measurements = [measurement.model_copy(update={"station": None}) for measurement in measurements]
    name = re.sub(r"^\W+|[^\w .+-]", "_", recording.path.stem)[:64]
    return Site(version=1, name=name or "recording", measurements=measurements), chosen


def _fullest(guesses: list[Guess], quantity: str) -> list[Guess]:
    """Three phases are preferred to the positive sequence that a PMU derives from them, and to a lone phase."""
    alike = [guess for guess in guesses if guess.quantity == quantity]
    fullest = min(3, max((len(guess.signals) for guess in alike), default=0))
    return [guess for guess in alike if len(guess.signals) >= fullest]


def _why_not_plain(recording: Recording, candidates: list[Guess]) -> str:
    if not candidates:
        names = ", ".join(repr(signal.name) for signal in recording.signals[:MAX_GUESSES_LISTED])
        return f"no channel is plainly a voltage or a current (there is {names})"
    listed = "; ".join(f"{guess.first.station}: {guess.label}" for guess in candidates[:MAX_GUESSES_LISTED])
    more = "; and more" if len(candidates) > MAX_GUESSES_LISTED else ""
    return f"it holds several measuring points ({listed}{more})"
