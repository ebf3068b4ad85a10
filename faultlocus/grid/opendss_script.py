"""Pick out of an OpenDSS script the commands that build the circuit, with their files found.

The engine interprets them. This only follows redirects as Windows would, and leaves out what
shows, plots, saves or runs something.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path, PureWindowsPath

from dss import DSS

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.equipment import Omission
from faultlocus.grid.paths import find_path, folder_entries
from faultlocus.protocols.text import decode_text

USUAL_HZ = 60.0
MAX_DEPTH = 32
MAX_BYTES = 200_000_000  # over all redirects; the 8500-node feeder has 2 MB
MAX_FILES_LISTED = 3
DEFINING = {"new", "edit", "more", "m", "~", "batchedit"}
BUILDING = {
    *("select", "enable", "disable", "open", "close", "clear", "clearall", "calcvoltagebases", "setkvbase", "buildy"),
    *("init", "allocateloads", "makebuslist", "makeposseq", "reduce", "interpolate", "rotate", "reconductor"),
    *("setloadandgenkv", "setbusxy", "reprocessbuses", "remove", "var"),
}
COORDINATES = {"buscoords", "latlongcoords"}
SHAPES = ("loadshape.", "tshape.", "priceshape.", "growthshape.", "spectrum.")
OPTIONAL_FILE = re.compile(r"coord|bus_?xy|shape|profile|monitor|spectr", re.IGNORECASE)
FREQUENCY_OPTIONS = {"defaultbasefrequency", "basefrequency", "frequency"}  # the loader sets it, before all else
# Options that write files or start a study over time, and properties that write files or load a program.
OPTIONS_LEFT_OUT = {
    *("mode", "number", "editor", "datapath", "tracecontrol", "demandinterval", "diverbose", "casename", "log"),
    *("recorder", "overloadreport", "voltexceptionreport", "showexport", "querylog", "showreports", "registryupdate"),
    *("dssvisualizationtool", "activeactor", "cpu", "parallel"),
}
PROPERTY_LEFT_OUT = re.compile(r"debug|userm|userd|shaftm|shaftd|dynad")

VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,=]+)"""
ASSIGNMENT = re.compile(rf"(?<![\w%])([\w%]+)\s*=\s*({VALUE})")
FILE_PROPERTY = re.compile(r"""(?<!\w)((?:pq)?(?:csv|sng|dbl)?file\s*=\s*)("[^"]*"|'[^']*'|[^\s,)\]}]+)""", re.I)
TARGET = re.compile(rf"(?:(?:object|element)\s*=\s*)?({VALUE})", re.IGNORECASE)
UNITS = re.compile(r"""\bunits?\s*=\s*["']?(\w+)""", re.IGNORECASE)
MACHINE_DATA = re.compile(r"\b(xdp{0,2}|h)\s*=", re.IGNORECASE)
NEEDS_A_LOOK = re.compile(r"file|debug|user[md]|shaft|dynad|action")
BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]+?(?=["'!/]|$)|/(?!/))*""")
FIRST_WORD = re.compile(r"(~|[^\s,=]+)[\s,]*(.*)")


@dataclass(frozen=True)
class Command:
    text: str
    place: str  # where it stands, to begin a message with
    name: str = "new"  # spelled out, in lower case
    target: str = ""  # the class and name of what it defines or edits, in lower case


@dataclass
class Commands:
    """A model as commands for the engine, with what the engine would not tell of it afterwards."""

    path: Path
    commands: list[Command] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused: list[Omission] = field(default_factory=list)
    stated_hz: float | None = None
    states_bases: bool = False
    calculates_bases: bool = False
    line_units: dict[str, str] = field(default_factory=dict)  # by lower-case line
    machines: set[str] = field(default_factory=set)  # the generators that were given a machine's data
    unknown_lengths: set[str] = field(default_factory=set)


def read_script(path: Path, scratch: Path) -> Commands:
    """`scratch` is a folder for copies of data files, in the encoding that the engine reads."""
    script = _Script(path, scratch)
    script.follow(path)
    if missing := list(dict.fromkeys(script.missing)):
        names = ", ".join(map(repr, missing[:MAX_FILES_LISTED])) + " and others" * (len(missing) > MAX_FILES_LISTED)
        script.found.warnings.append(f"The model is read without {names}: not found, and not needed for location.")
    return script.found


class _MissingFileError(InputError):
    pass


class _Script:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.found, self.missing = Commands(path), list[str]()
        self._scratch, self._bytes = scratch, 0
        self._variables: dict[str, str] = {}
        self._folder = Path()  # OpenDSS's current one
        self._target = ""  # what a continuation line edits

    def follow(self, path: Path, callers: tuple[Path, ...] = ()) -> None:
        self._folder, callers = path.parent, (*callers, path.resolve())
        for number, line in _statements(self._read(path)):
            word, rest = _split(line)
            place, included = f"{path}, line {number}", None
            try:
                name = _command_name(word, rest)
                if name in ("redirect", "compile"):
                    included = self._included(_argument(rest), path, callers)
                else:
                    self._note(name, word, rest)
                    target = self._target if name in DEFINING else ""
                    texts = self._for_engine(name, line, rest, path)
                    self.found.commands += [Command(text, place, name, target) for text in texts]
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if included:
                folder = self._folder
                self.follow(included, callers)
                self._folder = folder if name == "redirect" else included.parent

    def _included(self, name: str, path: Path, callers: tuple[Path, ...]) -> Path | None:
        try:
            included = self._find(name, path, ".dss")
        except _MissingFileError:
            if not OPTIONAL_FILE.search(PureWindowsPath(name).name):
                raise
            self.missing.append(name)
            return None
        if included.resolve() in callers or len(callers) > MAX_DEPTH:
            raise InputError(f"the redirects go round in a circle, or deeper than {MAX_DEPTH} files")
        return included

    def _note(self, name: str, word: str, rest: str) -> None:
        if rest.startswith("="):
            self._target, rest = word.rpartition(".")[0].lower() or self._target, word.rpartition(".")[2] + rest
        elif name in ("new", "edit", "batchedit", "select") and (target := TARGET.match(rest)):
            self._target = _unquoted(target[1]).lower()
        if name in DEFINING and self._target.startswith("line.") and (units := UNITS.findall(rest)):
            self.found.line_units[self._target] = units[-1].lower()
        if name in DEFINING and self._target.startswith("generator.") and MACHINE_DATA.search(rest):
            self.found.machines.add(self._target)
        self.found.calculates_bases |= name in ("calcvoltagebases", "setkvbase")

    def _for_engine(self, name: str, line: str, rest: str, path: Path) -> Iterator[str]:
        if name in DEFINING:
            yield from filter(None, [self._definition(line, path) if NEEDS_A_LOOK.search(line.lower()) else line])
        elif name in COORDINATES:
            try:
                yield f'{name} "{self._copy(self._find(_argument(rest), path))}"'
            except _MissingFileError:
                self.missing.append(_argument(rest))
        elif name in ("set", "solve"):
            yield from self._options(rest)
            yield from ["solve"] * (name == "solve")
        elif name == "cd":
            self._folder = find_path(_argument(rest), self._folder) or self._folder
        elif name in BUILDING:
            if name == "var":
                self._variables |= {key.lower(): _unquoted(value) for key, value in ASSIGNMENT.findall(rest)}
            yield line

    def _options(self, rest: str) -> Iterator[str]:
        for key, value in ASSIGNMENT.findall(rest):
            option = _spelled_out(key, _names("Option"))
            self.found.states_bases |= option == "voltagebases"
            if option == "datapath":
                self._folder = find_path(_unquoted(value), self._folder) or self._folder
            elif option in FREQUENCY_OPTIONS:
                with suppress(ValueError):
                    hertz = float(self._variables.get(value.lstrip("@").lower(), _unquoted(value)))
                    # `Set Frequency` also starts a harmonic study.
                    if hertz > 0 and (option != "frequency" or (hertz in (50, 60) and not self.found.stated_hz)):
                        self.found.stated_hz = hertz
            elif option not in OPTIONS_LEFT_OUT:
                yield f"set {key}={value}"

    def _definition(self, line: str, path: Path) -> str | None:
        def kept(assignment: re.Match[str]) -> str:
            key, value = assignment[1].lower(), _unquoted(assignment[2]).lower()
            # Of all actions, those of switches and the normalising of shapes alone shape the circuit.
            is_output = key == "action" and not value.startswith(("o", "c", "n", "tr"))
            if key == "action" and not is_output and self._target.startswith("fuse."):
                # The engine corrupts its memory on a fuse's action, and takes the same as a state.
                return f"state=[{' '.join(['closed' if value.startswith('c') else 'open'] * 3)}]"
            return "" if is_output or PROPERTY_LEFT_OUT.match(key) else assignment[0]

        def found(named: re.Match[str]) -> str:
            name = _unquoted(named[2])
            try:
                data = self._find(name, path)
            except _MissingFileError:
                self.missing.append(name)
                raise
            return f'{named[1]}"{data.resolve() if named[1].lower().startswith(("sng", "dbl")) else self._copy(data)}"'

        try:
            line = FILE_PROPERTY.sub(found, ASSIGNMENT.sub(kept, line)).strip()
        except _MissingFileError:
            if not self._target.startswith(SHAPES):
                raise
            # Loads name the shape, so it must exist. A snapshot reads none of its points.
            return f'new "{self._target}"' if line.lower().startswith("n") else None
        return None if line.endswith(".") and "=" not in line else line

    def _find(self, name: str, script: Path, suffix: str = "") -> Path:
        name = re.sub(r"@(\w+)", lambda variable: self._variables.get(variable[1].lower(), variable[0]), name)
        for folder in (self._folder, script.parent):
            for spelling in (name, name + suffix):
                if (path := find_path(spelling, folder)) and path.is_file():
                    return path
        beside = [each.name for each in folder_entries(script.parent)]
        raise _MissingFileError(f"there is no file {name!r}.{suggestion(PureWindowsPath(name).name, beside)}")

    def _read(self, path: Path) -> str:
        try:
            self._bytes += max(path.stat().st_size, MAX_BYTES // 20_000)  # so that empty files count too
            if self._bytes > MAX_BYTES:
                raise InputError(f"{path}: the model is larger than the limit of {MAX_BYTES:,} bytes")
            return decode_text(path.read_bytes()).replace("\xa0", " ")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def _copy(self, path: Path) -> Path:
        text = self._read(path)
        copy = self._scratch / f"{self._bytes}.txt"
        copy.write_text(text, encoding="utf-8")
        return copy


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is no comment, with its number."""
    in_block = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
            continue
        if ("!" in line or "//" in line) and (code := BEFORE_COMMENT.match(line)):
            line = code[0].strip()
        if line:
            yield number, line


def _split(line: str) -> tuple[str, str]:
    words = FIRST_WORD.match(line)
    return (words[1], words[2]) if words else (line, "")


def _command_name(word: str, rest: str) -> str:
    if rest.startswith("="):  # as in `Line.l1.length=2`
        return "edit"
    if name := _spelled_out(word, _names("Command")):
        return name
    if word.lower().startswith("gis"):  # known to the Windows program alone
        return "gis"
    raise InputError(f"{word[:40]!r} is no OpenDSS command.{suggestion(word[:40], _names('Command'))}")


@cache
def _names(kind: str) -> tuple[str, ...]:
    """Of the engine's commands or options, in its own order."""
    count, name_of = getattr(DSS.Executive, f"Num{kind}s"), getattr(DSS.Executive, kind)
    return tuple(name_of(number + 1).lower() for number in range(count))


def _spelled_out(word: str, names: tuple[str, ...]) -> str | None:
    """OpenDSS takes the start of a name for the first one that begins so."""
    word = word.lower()
    return word if word in names else next((name for name in names if name.startswith(word)), None)


def _argument(rest: str) -> str:
    rest = re.sub(r"^file\s*=\s*", "", rest, flags=re.IGNORECASE)
    quoted = re.match(VALUE, rest)
    return _unquoted(quoted[0]) if quoted and rest[0] in "\"'([{" else rest


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if value[0] in "\"'([{" else value
