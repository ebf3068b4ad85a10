"""What a column's name and unit say, and which two columns make a phasor."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from faultlocus.protocols.recording import AngleUnit, Quantity

ELECTRICAL_UNIT = re.compile(
    r"(?:(?P<kilo>k|к|κ|千|kilo|кило)|(?P<milli>m|м|毫|milli))?"
    r"(?:(?P<volts>v|volts?|voltios?|в|вольт|伏特?)|a|amps?|amp[eè]res?|amperios?|а|α|ампер|安培?)"
    r"[ _,(]*(?:rms|eff|ac|pri\w*|перв\w*|"
    r"(?P<secondary>se[ck](?:ond|und)?(?:ary|är)?|втор\w*)|(?P<peak>pk|peak)|l-?n)?[.)]?",
    re.I,
)
ANGLE_UNITS: dict[AngleUnit, re.Pattern[str]] = {
    "deg": re.compile(r"deg(?:rees?|s)?\.?|[°º˚]|grad(?:os)?|graus|gradi|град(?:усы?)?\.?|度", re.I),
    "rad": re.compile(r"rad(?:ians?|s)?|рад", re.I),
}
PER_UNIT = re.compile(r"p\.?u\.?|%", re.I)
BRACKETED = re.compile(r"[\[(]\s*([^\[\]()]*?)\s*[\])]")
# A bare V or A is a unit only after a slash or "in": elsewhere it is a quantity or a phase. "132 kV" is part of a name.
TRAILING_UNIT = re.compile(r"(?: in |\s*/\s*)(\S+)$|(?<![ _]\d\d)(?<!\d{3})[ _.-](k[va]|deg\w*|rad\w*|°|pu)$", re.I)
STATUS = re.compile(r"(?<![^\W_])(?:stat|status|quality)(?:[ _]?(?:flags?|word))?$", re.I)
# What relays compute and store beside their waveforms.
DERIVED = re.compile(
    r"(?<![^\W_])(?:mag(?:nitude)?|rms|angle?|freq(?:uency)?|thd|harm(?:onic)?|[vi]?dc|i?(?:diff|bias|restr)\w*)"
    r"(?![^\W_])|差流|制动|(?<![^\W_])i?(?:диф|торм)",
    re.I,
)
JOINT = " _-.:/|,()[]{}"


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    aliases: tuple[str, ...] = ()
    skew_s: float = 0.0
    has_ratio: bool = False
    remark: str = ""  # the format's own doubt about its scale

    @property
    def quantity(self) -> Quantity | None:
        if unit := ELECTRICAL_UNIT.fullmatch(self.unit):
            return "voltage" if unit["volts"] else "current"
        return None

    @property
    def scale(self) -> float:
        """To volts or amperes."""
        unit = ELECTRICAL_UNIT.fullmatch(self.unit)
        return 1e3 if unit and unit["kilo"] else 1e-3 if unit and unit["milli"] else 1.0

    @property
    def doubt(self) -> str:
        """Why its values may not be primary volts or amperes."""
        unit = ELECTRICAL_UNIT.fullmatch(self.unit)
        if PER_UNIT.fullmatch(self.unit):
            return "the values are per unit"
        if self.unit and not unit:
            return f"the unit {self.unit!r} is unknown, so the values are taken as they stand"
        return "the values are secondary" if unit and unit["secondary"] and not self.has_ratio else self.remark

    @property
    def rms_scale(self) -> float:
        unit = ELECTRICAL_UNIT.fullmatch(self.unit)
        return self.scale / math.sqrt(2) if unit and unit["peak"] else self.scale

    @property
    def angle_unit(self) -> AngleUnit | None:
        return next((unit for unit, spelling in ANGLE_UNITS.items() if spelling.fullmatch(self.unit)), None)


def is_unit(text: str) -> bool:
    return any(spelling.fullmatch(text) for spelling in (ELECTRICAL_UNIT, PER_UNIT, *ANGLE_UNITS.values()))


def column_from(label: str, aliases: tuple[str, ...] = ()) -> Column:
    """From a heading such as `L1-Mag [Vrms]` or `va_kv`."""
    for match in (*reversed(list(BRACKETED.finditer(label))), *TRAILING_UNIT.finditer(label)):
        if is_unit(unit := match[match.lastindex or 0]):
            name = f"{label[: match.start()].strip()} {label[match.end() :].strip()}".strip()
            return Column(name, unit, aliases=(label, *aliases))
    return Column(label, aliases=aliases)


@dataclass(frozen=True)
class Pair:
    """Two columns that make a phasor: magnitude and angle, or real and imaginary part."""

    name: str
    first: int
    second: int
    is_polar: bool


@dataclass(frozen=True)
class Spelling:
    """The words that mark the two halves. Two names pair up if they are the same without them."""

    first: str
    second: str
    is_polar: bool = True


MAGNITUDE = r"magnitude?|magn?|amplitude?|ampl?|rms|abs|m[oó]dul[oe]|mod|betrag|幅值"
ANGLE = r"phase[ _]?ang(?:le)?|angle?|[aáâ]ngulo|ang|(?:phasen)?winkel|phase|fase|theta|phi|arg|deg|rad|∠|相角"
PLAIN_SPELLINGS = (
    # A magnitude may also be marked by its unit's letter, or not at all.
    Spelling(rf"(?:{MAGNITUDE})(?:[ _][va]$)?|[ _][va]$|$", ANGLE),
    Spelling(r"real(?:[ _]?part|teil)?|re", r"imaginary(?:[ _]?part)?|imaginärteil|imag|im", is_polar=False),
)
# VAM and VAA, openPDC's PM1 and PA1 or V and VH, VA_R and VA_I. Among waveforms these would pair by chance.
TERSE_SPELLINGS = (
    Spelling(r"m", r"ph|a|p"),
    Spelling(r"(?<=[vi])$", r"(?<=[vi])h$"),
    Spelling(r"r", r"i", is_polar=False),
    Spelling(r"x$", r"y$", is_polar=False),
)


def pair_up(columns: Sequence[Column], spellings: Sequence[Spelling]) -> list[Pair]:
    """The phasors, in the order of the file."""
    pairs = []
    free = {place: column for place, column in enumerate(columns) if not STATUS.search(column.name)}
    for spelling in spellings:
        seconds: dict[str, list[int]] = {}
        for place, column in free.items():
            stems = list(_stems(column.name, spelling.second))
            for stem in [*stems, column.name] if column.angle_unit and spelling.is_polar else stems:
                seconds.setdefault(_key(stem), []).append(place)
        for place, column in list(free.items()):
            if place not in free or column.angle_unit:
                continue
            for stem in _stems(column.name, spelling.first):
                partner = next((p for p in seconds.get(_key(stem), ()) if p != place and p in free), None)
                if partner is not None:
                    pairs.append(Pair(stem, place, partner, spelling.is_polar))
                    del free[place], free[partner]
                    break
    return sorted(pairs, key=lambda pair: min(pair.first, pair.second))


def magnitudes_of(columns: Sequence[Column]) -> list[Pair]:
    """For a file with no angles: each column stands for both halves."""
    return [
        Pair(re.sub(rf"(?<=\w)[\W_]+(?:{MAGNITUDE})$", "", column.name, flags=re.I), place, place, is_polar=True)
        for place, column in enumerate(columns)
        if not STATUS.search(column.name)
    ]


def _stems(name: str, marks: str) -> Iterator[str]:
    """The name without each mark in it, from the last to the first, and with a unit's letter before without."""
    for mark in sorted(re.finditer(marks, name, re.I), key=lambda mark: (not mark[0], -mark.start())):
        left, right = name[: mark.start()].rstrip(JOINT), name[mark.end() :].lstrip(JOINT)
        joint = name[len(left) : mark.start()][:1] if left and right else ""
        yield (left + joint + right).strip("|") if left else right.rstrip(")]}")
        if re.search(r".[ _][va]$", mark[0], re.I):
            yield left + mark[0][-2:]


def _key(stem: str) -> str:
    return re.sub(r"[^\w+]|_", "", stem).casefold()
