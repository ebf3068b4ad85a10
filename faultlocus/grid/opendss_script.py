"""Pick out of an OpenDSS script the commands that build the circuit, with their files found.

The engine interprets them. This only follows redirects as Windows would, and leaves out what
shows, plots, saves or runs something.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PureWindowsPath

from dss import DSS

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.paths import find_path, folder_entries
from faultlocus.protocols.text import decode_text

MOST_DEPTH = 32
MOST_BYTES = 200_000_000  # over all redirects; the 8500-node feeder has 2 MB
DEFINING = {"new", "edit", "more", "m", "~", "batchedit"}
BUILDING = {
    *("select", "enable", "disable", "open", "close", "clear", "clearall", "calcvoltagebases", "setkvbase", "buildy"),
    *("init", "allocateloads", "makebuslist", "makeposseq", "reduce", "interpolate", "rotate", "reconductor"),
    *("setloadandgenkv", "setbusxy", "reprocessbuses", "remove", "var"),
}
COORDINATES = {"buscoords", "latlongcoords"}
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
NEEDS_A_LOOK = re.compile(r"file|debug|user[md]|shaft|dynad|action")
BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]+?(?=["'!/]|$)|/(?!/))*""")
FIRST_WORD = re.compile(r"(~|[^\s,=]+)[\s,]*(.*)")


@dataclass(frozen=True)
class Command:
    text: str
    path: Path
    line: int


class Script:
    """`scratch` is a folder for copies of data files, in the encoding that the engine reads."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._bytes = scratch, 0
        self._variables: dict[str, str] = {}
        self._folder = Path()  # OpenDSS's current one

    def commands(self, path: Path, callers: tuple[Path, ...] = ()) -> Iterator[Command]:
        self._folder, callers = path.parent, (*callers, path.resolve())
        for number, line in _statements(self._read(path)):
            word, rest = _split(line)
            try:
                name = _command_name(word, rest)
                included = self._find(_argument(rest), path, ".dss") if name in ("redirect", "compile") else None
                if included and (included.resolve() in callers or len(callers) > MOST_DEPTH):
                    raise InputError(f"the redirects go round in a circle, or deeper than {MOST_DEPTH} files")
                text = None if included else self._for_engine(name, line, rest, path)
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            if included:
                folder = self._folder
                yield from self.commands(included, callers)
                self._folder = folder if name == "redirect" else included.parent
            elif text:
                yield Command(text, path, number)

    def _for_engine(self, name: str, line: str, rest: str, path: Path) -> str | None:
        if name in DEFINING:
            return self._definition(line, path) if NEEDS_A_LOOK.search(line.lower()) else line
        if name in COORDINATES:
            return f'{name} "{self._copy(self._find(_argument(rest), path))}"'
        if name == "cd":
            self._folder = find_path(_argument(rest), self._folder) or self._folder
        if name == "var":
            self._variables |= {key.lower(): _unquoted(value) for key, value in ASSIGNMENT.findall(rest)}
        if name in ("set", "solve"):
            options = [(_spelled_out(key, _names("Option")), key, value) for key, value in ASSIGNMENT.findall(rest)]
            for folder in (value for option, _, value in options if option == "datapath"):
                self._folder = find_path(_unquoted(folder), self._folder) or self._folder
            kept = [f"{key}={value}" for option, key, value in options if option not in OPTIONS_LEFT_OUT]
            return " ".join([name, *kept]) if kept or name == "solve" else None
        return line if name in BUILDING else None

    def _definition(self, line: str, path: Path) -> str | None:
        def kept(assignment: re.Match[str]) -> str:
            key, value = assignment[1].lower(), _unquoted(assignment[2]).lower()
            # Of all actions, those of switches and the normalising of shapes alone shape the circuit.
            is_output = key == "action" and not value.startswith(("o", "c", "n", "tr"))
            return "" if is_output or PROPERTY_LEFT_OUT.match(key) else assignment[0]

        def found(named: re.Match[str]) -> str:
            data = self._find(_unquoted(named[2]), path)
            return f'{named[1]}"{data.resolve() if named[1].lower().startswith(("sng", "dbl")) else self._copy(data)}"'

        line = FILE_PROPERTY.sub(found, ASSIGNMENT.sub(kept, line)).strip()
        return None if line.endswith(".") and "=" not in line else line

    def _find(self, name: str, script: Path, suffix: str = "") -> Path:
        name = re.sub(r"@(\w+)", lambda variable: self._variables.get(variable[1].lower(), variable[0]), name)
        for folder in (self._folder, script.parent):
            for spelling in (name, name + suffix):
                if (path := find_path(spelling, folder)) and path.is_file():
                    return path
        beside = [each.name for each in folder_entries(script.parent)]
        raise InputError(f"there is no file {name!r}.{suggestion(PureWindowsPath(name).name, beside)}")

    def _read(self, path: Path) -> str:
        try:
            self._bytes += max(path.stat().st_size, MOST_BYTES // 20_000)  # so that empty files count too
            if self._bytes > MOST_BYTES:
                raise InputError(f"{path}: the model is larger than the limit of {MOST_BYTES:,} bytes")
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
