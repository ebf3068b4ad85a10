"""A site for a recording that comes with no site file, where its channels are plain to see."""

import re

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.guess import Guess, guess_channels

MOST_GUESSES_LISTED = 6


def plain_site(recording: Recording) -> tuple[Site, list[Guess]]:
    """One measuring point: a voltage, the current that belongs to it, or both. The guesses are for the user to see."""
    guesses = guess_channels(recording.signals)
    voltages, currents = (_fullest(guesses, quantity) for quantity in ("voltage", "current"))
    if len(voltages) == 1 and len(currents) > 1:
        shared = [len(current.words & voltages[0].words) for current in currents]
        currents = [current for current, count in zip(currents, shared, strict=True) if count == max(shared)]
    chosen = voltages + currents
    if not chosen or len(voltages) > 1 or len(currents) > 1 or len({guess.first.station for guess in chosen}) > 1:
        raise InputError(
            f"{recording.path}: {_why_not_plain(recording, chosen)}. "
            "Name a site file before the recording; `faultlocus init` drafts one."
        )
    measurements = [guess.measurement("recorder", "line", recording.signals) for guess in chosen]
    if len({signal.station for signal in recording.signals}) == 1:
        measurements = [measurement.model_copy(update={"station": None}) for measurement in measurements]
    name = re.sub(r"^\W+|[^\w .+-]", "_", recording.path.stem)[:64]
    return Site(version=1, name=name or "recording", measurements=measurements), chosen


def _fullest(guesses: list[Guess], quantity: str) -> list[Guess]:
    """Three phases are preferred to the positive sequence that a PMU derives from them."""
    alike = [guess for guess in guesses if guess.quantity == quantity]
    return [guess for guess in alike if len(guess.signals) == max(len(other.signals) for other in alike)]


def _why_not_plain(recording: Recording, candidates: list[Guess]) -> str:
    if not candidates:
        names = ", ".join(repr(signal.name) for signal in recording.signals[:MOST_GUESSES_LISTED])
        return f"no channel is plainly a voltage or a current (there is {names})"
    listed = "; ".join(f"{guess.first.station}: {guess.label}" for guess in candidates[:MOST_GUESSES_LISTED])
    more = "; and more" if len(candidates) > MOST_GUESSES_LISTED else ""
    return f"it holds several measuring points ({listed}{more})"
