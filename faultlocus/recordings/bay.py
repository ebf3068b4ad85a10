"""Choose the line's voltages and currents among all the waveforms that one bay's relay records."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.recording import Recording
from faultlocus.recordings.guess import Guess

# A bay has a bus and a line voltage, and the currents of two breakers, the line and its far end. More is a substation.
MAX_VOLTAGE_SETS, MAX_CURRENT_SETS = 2, 4
MAX_SAMPLES_READ = 2_000_000
SPARE_SHARE = 0.005  # of the largest set: below it, an input is not connected
ALTERNATING_SHARE = 0.02  # of its peak, which even a half-cycle fault on a light load reaches on both sides of zero
CLEARLY_LARGER = 3
SUM_TOLERANCE = 0.05
BREAKER = re.compile(r"(?<![a-z])(?:cb|br?kr?|breaker|qa?(?=\d)|ct(?= ?\d)|dj)|(?:bus|tie)cb|^i[abc][wx]$|开关", re.I)
BARE_NAME = re.compile(r"i[ _]?l?[a1r]", re.I)


class Samples:
    """The guessed channels' waveforms, from the start of the record."""

    def __init__(self, recording: Recording, guesses: Sequence[Guess]) -> None:
        numbers = [signal.number for guess in guesses for signal in guess.signals.values()]
        parts, count = [np.zeros((1, len(numbers)))], 0
        for chunk in recording.chunks([number - 1 for number in numbers]):
            parts.append(np.nan_to_num(chunk.values.real))
            if (count := count + chunk.values.size) > MAX_SAMPLES_READ:
                break
        self._by_number = dict(zip(numbers, np.concatenate(parts).T, strict=True))

    def of(self, guess: Guess) -> Floats:
        """[phase, sample]"""
        return np.array([self._by_number[signal.number] for signal in guess.signals.values()])

    def rise(self, guess: Guess) -> float:
        """How far its peak stands above its usual level."""
        sizes = np.abs(self.of(guess))
        return float(max(0, sizes.max() - 2 * np.median(sizes)))


def one_bay(recording: Recording, voltages: list[Guess], currents: list[Guess]) -> tuple[list[Guess], list[Guess]]:
    """One voltage, and one current or those of two breakers. If the record is of many bays, all that are live."""
    if not voltages + currents:
        return [], []
    samples = Samples(recording, voltages + currents)
    live_voltages, live_currents = _live(voltages, samples), _live(currents, samples)
    if not live_voltages + live_currents:
        return voltages[:1], currents[:1]
    for offered, live in ((voltages, live_voltages), (currents, live_currents)):
        if offered and not live:
            recording.warn(f"left out {offered[0].label}, which hold no waveform")
    voltages, currents = live_voltages, live_currents
    candidates = [current for current in currents if BARE_NAME.fullmatch(current.first.name)]
    candidates = candidates if len(candidates) == 1 else currents
    if len(voltages) > MAX_VOLTAGE_SETS or len(candidates) > MAX_CURRENT_SETS:
        return voltages, currents
    chosen = _line_currents(named_like(voltages[0], candidates) if len(voltages) == 1 else candidates, samples)
    voltage = voltages[:1]
    if chosen:
        if samples.rise(largest := max(currents, key=samples.rise)) > CLEARLY_LARGER * max(map(samples.rise, chosen)):
            recording.warn(f"{largest.label} rise more than the currents that are read; a site file can name them")
        near = chosen[0].first.number
        voltage = sorted(named_like(chosen[0], voltages), key=lambda each: abs(each.first.number - near))[:1]
    if voltage and voltage[0].reversed and len(chosen) == 1:
        voltage = [_pointing_with_the_load(voltage[0], chosen[0], samples)]
    return _noting_the_rest(voltage, voltages), _noting_the_rest(chosen, currents)


def named_like(one: Guess, others: list[Guess]) -> list[Guess]:
    """Those whose names share the most words with it."""
    shared = [len(other.words & one.words) for other in others]
    return [other for other, count in zip(others, shared, strict=True) if count == max(shared)]


def are_two_breakers(currents: Sequence[Guess]) -> bool:
    """In a ring or a breaker-and-a-half bay, the line's current is the sum of theirs."""
    return len(currents) == 2 and all(
        BREAKER.search(f"{each.first.name} {each.first.circuit}".strip()) for each in currents
    )


def _live(guesses: list[Guess], samples: Samples) -> list[Guess]:
    """Without spare inputs, and without magnitudes that are named like waveforms."""
    swings = [_swing(samples.of(guess)) for guess in guesses]
    return [guess for guess, swing in zip(guesses, swings, strict=True) if swing > SPARE_SHARE * max(swings)]


def _swing(values: Floats) -> float:
    """How far waveforms, [phase, sample], go to both sides of zero; 0 for magnitudes and for noise."""
    swing, varying = min(values.max(), -values.min()), values - values.mean(axis=1, keepdims=True)
    # At four samples a cycle, only every second sample follows from an earlier one.
    likeness = max(abs(np.vdot(varying[:, lag:], varying[:, :-lag])) for lag in (1, 2))
    is_waveform = swing > ALTERNATING_SHARE * np.abs(values).max() and likeness > np.vdot(varying, varying) / 2
    return float(swing) if is_waveform else 0.0


def _line_currents(currents: list[Guess], samples: Samples) -> list[Guess]:
    if len(currents) < 2:
        return currents
    for total in currents:
        for one, other in combinations([current for current in currents if current is not total], 2):
            rest = samples.of(total) - samples.of(one) - samples.of(other)
            if np.abs(rest).max() < SUM_TOLERANCE * np.abs(samples.of(total)).max():
                return [total]
    if are_two_breakers(currents):
        return currents
    return [max(currents, key=samples.rise)]


def _pointing_with_the_load(voltage: Guess, current: Guess, samples: Samples) -> Guess:
    """U21 is U2 − U1 by the standard and U1 − U2 in some relays. Take the sense in which power flows into the line."""
    volts = dict(zip(voltage.signals, samples.of(voltage), strict=True))
    amperes = dict(zip(current.signals, samples.of(current), strict=True))
    if not ({"AB", "BC"} <= set(voltage.reversed) and {"A", "C"} <= set(amperes)):
        return voltage
    power_as_recorded = volts["AB"] @ amperes["A"] - volts["BC"] @ amperes["C"]  # by the two-wattmeter method
    return replace(voltage, reversed=()) if power_as_recorded > 0 else voltage


def _noting_the_rest(chosen: list[Guess], offered: list[Guess]) -> list[Guess]:
    rest = [guess.label for guess in offered if guess.first not in [each.first for each in chosen]]
    notes: tuple[str, ...] = (f"left out: {'; '.join(rest)}",) if rest else ()
    if len(chosen) == 2:
        notes = ("added to the other breaker's", *notes)
    return [*chosen[:-1], *(replace(guess, doubts=guess.doubts + notes) for guess in chosen[-1:])]
