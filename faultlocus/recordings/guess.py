"""Guess what a recorder's channels measure, from their names, types and phases."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from faultlocus.grid.site import LINE_TO_LINE, Measurement, Phase
from faultlocus.protocols.recording import Quantity, Signal

PHASES: tuple[Phase, ...] = ("A", "B", "C")
# The usual names of the three phases, and where in a channel's name the first may stand.
PHASE_NAMINGS = {"abc": "a", "123": r"(?:(?<=[vuilc])|(?<=[vuile][ _]))1(?!\d)", "rst": "r", "ryb": "r", "rwb": "r"}
START, END = r"(?<![^\W\d_])", r"(?![^\W_])"
QUANTITY_NAMES: dict[Quantity, re.Pattern[str]] = {
    "voltage": re.compile(
        rf"volt|spannung|tensi[oó]n|电压|напр|{START}[vu](?:l?[abcrsty123+]|[0on]?{END})|^l[123]$", re.I
    ),
    "current": re.compile(
        rf"curr|strom|corr[ie]+nte|电流|{START}ток|{START}i(?:l?[abcrsty123+]|[0o]?{END})|^c[123]$", re.I
    ),
}
POSITIVE = re.compile(rf"{START}[vui][ _]?(?:1(?!\d)|\+|ps?{END})|pos|\+ ?seq", re.IGNORECASE)
SINGLE_PHASE = re.compile(rf"(?:{START}[vui]|phase)[ _]?l?([abc])[ng]?{END}", re.IGNORECASE)
BETWEEN_PHASES = re.compile(rf"{START}(?:[vu]|voltage)[ _]?l?([abc123rsty])[-_]?l?([abc123rsty])(?![\da-z])")
NUMBERED_PHASE = re.compile(rf"{START}[vui][ _]?l([123])(?!\d)", re.IGNORECASE)
RESIDUAL = re.compile(rf"{START}3?[vui][ _]?(?:[0oоneg]|en|res\w*|rsd){END}|residual", re.IGNORECASE)
# Russian names spell the phases with Cyrillic letters that look like A, B and C.
LATIN_PHASES = str.maketrans("АВСавс", "ABCabc")
NO_PHASE_QUANTITY = re.compile(rf"neg|zero|neutral|{START}3?[vui][ _]?(?:[02n-]|ab|bc|ca){END}", re.IGNORECASE)


@dataclass(frozen=True)
class Guess:
    """Channels that measure one thing: three phases, fewer, the positive sequence, or line-to-line voltages."""

    quantity: Quantity
    signals: dict[Phase, Signal]
    doubts: tuple[str, ...] = ()  # what the user should confirm
    reversed: tuple[Phase, ...] = ()  # named the other way round, as U21 is for AB

    @property
    def first(self) -> Signal:
        return next(iter(self.signals.values()))

    @property
    def label(self) -> str:
        return ", ".join(signal.name or str(signal.number) for signal in self.signals.values())

    @property
    def words(self) -> set[str]:
        """Those of its name and circuit, in lower case: what may tie it to a bus, an element or another guess."""
        return set(re.findall(r"[^\W_]{2,}", f"{self.first.name} {self.first.circuit}".casefold()))

    def measurement(self, bus: str, element: str, offered: Sequence[Signal]) -> Measurement:
        """For a site file. A channel goes by its name, unless another of the `offered` ones shares that."""
        names = [signal.name.casefold().split() for signal in offered if signal.station == self.first.station]
        channels: dict[Phase, int | str] = {
            phase: signal.name if signal.name and names.count(signal.name.casefold().split()) == 1 else signal.number
            for phase, signal in self.signals.items()
        }
        if self.quantity == "voltage":
            return Measurement(
                station=self.first.station, voltage=bus, channels=channels, reversed=list(self.reversed) or False
            )
        return Measurement(station=self.first.station, current=element, at=bus, channels=channels)


def guess_channels(signals: Sequence[Signal]) -> list[Guess]:
    """In the recorder's order. Neutral, zero- and negative-sequence, derived and other channels are left out.

    Line-to-line voltages count only at a station that has no three phase voltages, and a residual only with
    those or where there is nothing else.
    """
    guesses = []
    for station in dict.fromkeys(signal.station for signal in signals):
        found: list[Guess] = []
        for quantity in QUANTITY_NAMES:
            free = [signal for signal in signals if signal.station == station and _quantity(signal) == quantity]
            found += _guess_quantity(quantity, free)
        guesses += sorted(found, key=lambda guess: guess.first.number)
    return guesses


def _quantity(signal: Signal) -> Quantity | None:
    if signal.is_derived:
        return None
    named = [quantity for quantity, pattern in QUANTITY_NAMES.items() if pattern.search(signal.name)]
    return signal.quantity or (named[0] if len(named) == 1 else None)


def _guess_quantity(quantity: Quantity, free: list[Signal]) -> list[Guess]:
    guesses = []
    for trios in (_by_stated_phase, _by_name, _by_order):
        for trio in trios(list(free)):
            if all(signal in free for signal in trio):
                guesses.append(Guess(quantity, dict(zip(PHASES, trio, strict=True))))
                free = [signal for signal in free if signal not in trio]
    if quantity == "voltage" and not guesses:
        guesses = _line_to_line(free)
        free = [signal for signal in free if not any(signal in guess.signals.values() for guess in guesses)]
    partial: dict[str, dict[Phase, Signal]] = {}
    unnamed = []
    for signal in free:
        if signal.phase in ("+", "P") or POSITIVE.search(signal.name):
            guesses.append(Guess(quantity, {"pos": signal}))
        elif single := SINGLE_PHASE.search(signal.name.translate(LATIN_PHASES)):
            rest = signal.name[: single.start(1)] + signal.name[single.end(1) :]
            partial.setdefault(rest, {})[PHASES["abc".index(single[1].lower())]] = signal
        elif not (NO_PHASE_QUANTITY.search(signal.name) or RESIDUAL.search(signal.name) or _ends(signal)):
            unnamed.append(signal)
    guesses += [Guess(quantity, phases) for phases in partial.values()]
    if not guesses and len(unnamed) == len(PHASES):
        doubt = "the names tell no phases, so they are taken in the order A, B, C"
        guesses = [Guess(quantity, dict(zip(PHASES, unnamed, strict=True)), (doubt,))]
    elif not guesses:
        doubt = "the name tells no phase, so it is taken as the positive sequence"
        guesses = [Guess(quantity, {"pos": signal}, (doubt,)) for signal in unnamed]
    if not guesses:
        guesses = [Guess(quantity, {"residual": signal}) for signal in free if RESIDUAL.search(signal.name)][:1]
    return [_with_type_doubt(guess) for guess in guesses]


def _ends(signal: Signal) -> str:
    """The two phases between which a voltage is named or stated to lie, such as "BA" for U21, or nothing."""
    for text in (signal.name, f"U{signal.phase}"):
        if between := BETWEEN_PHASES.search(text.translate(LATIN_PHASES).lower()):
            for letters in PHASE_NAMINGS:
                if between[1] != between[2] and {between[1], between[2]} < set(letters):
                    return "".join("ABC"[letters.index(letter)] for letter in between.groups())
    return ""


def _line_to_line(signals: list[Signal]) -> list[Guess]:
    """Two or three voltages between phases, with the residual voltage that follows them."""
    groups: list[dict[Phase, Signal]] = []
    for signal in signals:
        if phase := next((pair for pair in LINE_TO_LINE if set(pair) == set(_ends(signal))), None):
            if not groups or phase in groups[-1]:
                groups.append({})
            groups[-1][phase] = signal
    residuals = [signal for signal in signals if RESIDUAL.search(signal.name)]
    guesses = []
    for group in groups:
        backwards = tuple(phase for phase, signal in group.items() if _ends(signal) != phase)
        doubts = ["makers differ in which way such names point"] if backwards else []
        if residuals and len(groups) == 1:
            group = group | {"residual": residuals[0]}
            if "3" not in residuals[0].name:
                doubts.append(f"{residuals[0].name} is taken as the sum of the three phases")
        if len(group.keys() - {"residual"}) > 1:
            guesses.append(Guess("voltage", group, tuple(doubts), backwards))
    return guesses


def _by_stated_phase(signals: list[Signal]) -> Iterator[list[Signal]]:
    for start in range(len(signals)):
        trio = signals[start : start + len(PHASES)]
        stated = (signal.phase.translate(LATIN_PHASES).lower().removeprefix("l").removesuffix("n") for signal in trio)
        if (
            "".join(stated) in PHASE_NAMINGS
            and len(trio) == len(PHASES)
            and sum(bool(_ends(each)) for each in trio) < 2
        ):
            yield trio


def _by_name(signals: list[Signal]) -> Iterator[list[Signal]]:
    """Three names that differ only in the phase's letter, which may stand in them once or at each word's end."""
    namesakes: dict[str, list[Signal]] = {}
    for signal in signals:
        namesakes.setdefault(signal.name.translate(LATIN_PHASES).lower(), []).append(signal)
    for letters, first_letter in PHASE_NAMINGS.items():
        for name in namesakes:
            splits = [[name[: mark.start()], name[mark.end() :]] for mark in re.finditer(first_letter, name)]
            for parts in (*reversed(splits), re.split(rf"{first_letter}\b", name)):
                if len(parts) > 1:
                    yield from map(
                        list, zip(*(namesakes.get(letter.join(parts), []) for letter in letters), strict=False)
                    )


def _by_order(signals: list[Signal]) -> Iterator[list[Signal]]:
    """Three neighbours named for the phases in turn, whose names hold their numbers too: CH1:VA, CH2:VB, CH3:VC."""
    marks = [SINGLE_PHASE.search(signal.name) or NUMBERED_PHASE.search(signal.name) for signal in signals]
    letters = "".join(mark[1].lower() if mark else " " for mark in marks)
    for run in re.finditer("abc|123", letters):
        trio = signals[run.start() : run.end()]
        if len({re.sub(r"\d|[abc]", "", signal.name.lower()) for signal in trio}) == 1:
            yield trio


def _with_type_doubt(guess: Guess) -> Guess:
    """Devices are often left with every channel's type set to voltage."""
    named = _quantity(replace(guess.first, quantity=None))
    if named in (None, guess.quantity):
        return guess
    return replace(
        guess, doubts=(*guess.doubts, f"the recorder calls it a {guess.quantity}, but it is named like a {named}")
    )
