"""The tables of a MATPOWER case file. The file is read as data and never run."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import chain, repeat
from pathlib import Path
from typing import TypeVar

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.matpower_code import Workspace
from faultlocus.phasors import Floats
from faultlocus.protocols.text import decode_text

MAX_BYTES = 10_000_000  # some 40,000 buses
MAX_STATEMENTS = 10_000
MAT_HEADER_BYTES, MAT_COMPRESSED = 128, 15
REFERENCE, ISOLATED = 3, 4  # bus types

BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
COMMENT = re.compile(r"[%#].*")
# A row ends at a semicolon or a line's end, unless three dots continue it.
ROW = re.compile(r"(?:\.\.\..*\n|[^;\n])+")
CONTINUATION = re.compile(r"\.\.\..*\n")
STATEMENT = re.compile(r"(?=[^\s;,])(?:\[[^\]]*+\]?|\{[^}]*+\}?|\.\.\..*\n|=\s*+|[^;\n])++")
CHANGES_A_TABLE = re.compile(r"(bus|gen|branch)\s*\([^=]{0,500}\)\s*=(?!=)")
ASSIGNMENT = re.compile(r"(?P<target>(?:\w++\.)?(?P<name>\w++)[ \t]*+(?P<part>\([^=]*\))?)[ \t]*+=(?!=)\s*")


@dataclass(frozen=True)
class Row:
    line: int  # in the file, from 1. The fields that follow are the table's first columns.


@dataclass(frozen=True)
class Bus(Row):
    number: float
    kind: float
    load_mw: float
    load_mvar: float
    shunt_mw: float
    shunt_mvar: float
    area: float
    voltage_pu: float
    angle_deg: float
    base_kv: float


@dataclass(frozen=True)
class Generator(Row):
    bus: float
    mw: float
    mvar: float
    max_mvar: float
    min_mvar: float
    voltage_pu: float
    base_mva: float
    status: float
    max_mw: float


@dataclass(frozen=True)
class Branch(Row):
    from_bus: float
    to_bus: float
    resistance_pu: float
    reactance_pu: float
    charging_pu: float
    rating_a: float
    rating_b: float
    rating_c: float
    ratio: float  # 0 for a line
    shift_deg: float
    status: float


@dataclass(frozen=True)
class Case:
    base_mva: float
    buses: list[Bus]
    generators: list[Generator]
    branches: list[Branch]


AnyRow = TypeVar("AnyRow", bound=Row)
TABLES = {"bus": Bus, "gen": Generator, "branch": Branch}
LIMITS = ("max_mvar", "min_mvar", "max_mw", "rating_a", "rating_b", "rating_c")  # these may be infinite


def read_case(path: Path) -> Case:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes")
        raw = path.read_bytes()
        return _unpack(path, raw) if raw.startswith(b"MATLAB ") else _parse(decode_text(raw))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> Case:
    text = COMMENT.sub("", BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text))
    reader = _Reader()
    for count, (line, statement) in enumerate(_statements(text)):
        if count == MAX_STATEMENTS:
            raise InputError(f"more than the limit of {MAX_STATEMENTS:,} statements")
        reader.take(statement, line)
    return reader.case()


def _unpack(path: Path, raw: bytes) -> Case:
    """A MAT-file, as `savecase` and pandapower write it. A row's number stands for its line."""
    from scipy.io import loadmat

    _refuse_compression_bombs(raw)
    reader = _Reader()
    try:
        case = loadmat(path, appendmat=False, variable_names=["mpc"])["mpc"][0, 0]
        tables = {name: np.array(case[name], float, ndmin=2) for name in (*TABLES, "baseMVA")}
    except Exception:  # SciPy raises errors of many types for a damaged file
        raise InputError("not a MAT-file of version 7 or lower that holds a MATPOWER case `mpc`") from None
    tables["gen"][:, 6:7] = np.nan_to_num(tables["gen"][:, 6:7])  # pandapower leaves a machine's base unknown
    for name, table in tables.items():
        reader.define(name, table, list(range(1, len(table) + 1)))
    return reader.case()


def _refuse_compression_bombs(raw: bytes) -> None:
    position, order, left = MAT_HEADER_BYTES, "<" if raw[126:128] == b"IM" else ">", 10 * MAX_BYTES
    while position + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, position)
        with suppress(zlib.error):
            if kind == MAT_COMPRESSED:
                left -= len(zlib.decompressobj().decompress(raw[position + 8 : position + 8 + size], left))
        if left <= 0:
            raise InputError(f"it unpacks to more than the limit of {10 * MAX_BYTES:,} bytes")
        position += 8 + size


def _statements(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for statement in STATEMENT.finditer(text):
        line, position = line + text.count("\n", position, statement.start()), statement.start()
        yield line, statement[0].rstrip()


class _Reader:
    """Takes the statements in turn. One that it cannot work out is an error only if the network depends on it."""

    def __init__(self) -> None:
        self._workspace = Workspace()
        self._lines: dict[str, list[int]] = {}  # of each table's rows, and of `baseMVA`
        self._blocks: list[bool | None] = []  # of each `if` or loop that is open: whether it runs, if that is known

    def take(self, statement: str, line: int) -> None:
        word, assignment = re.split(r"\W", statement, maxsplit=1)[0], ASSIGNMENT.match(statement)
        if not assignment and CHANGES_A_TABLE.search(statement):
            raise InputError(f"line {line}: code changes a table in a loop or a longer statement, and is not run")
        if word in ("if", "for", "while", "switch", "try"):
            self._blocks.append(self._condition(statement[2:]) if word == "if" else None)
        elif word in ("else", "elseif") and self._blocks:
            self._blocks[-1] = not self._blocks[-1] if word == "else" and self._blocks[-1] is not None else None
        elif word in ("end", "endif", "endfor", "endwhile"):
            self._blocks = self._blocks[:-1]
        elif assignment and False not in self._blocks:
            self._assign(assignment, statement, line)

    def _condition(self, expression: str) -> bool | None:
        with suppress(InputError):
            return self._workspace.scalar(expression) != 0
        return None

    def _assign(self, assignment: re.Match[str], statement: str, line: int) -> None:
        name, expression = assignment["name"], statement[assignment.end() :]
        if name in TABLES and not assignment["part"] and expression.startswith("[") and None not in self._blocks:
            self._read_table(name, expression, line + assignment[0].count("\n"))
            return
        try:
            if None in self._blocks:
                raise InputError("it stands in a loop or under a condition")
            self._workspace.assign(assignment["target"], CONTINUATION.sub(" ", expression))
            self._lines.setdefault(name, [line])
        except InputError as error:
            self._workspace.variables.pop(name, None)
            if name in (*TABLES, "baseMVA") or (name == "mpc" and "bus" in self._lines):
                raise InputError(
                    f"line {line}: code changes `{name}`, and it is not run, as {error}. "
                    "In MATPOWER, write the final numbers with savecase('plain.m', loadcase(...))."
                ) from None

    def _read_table(self, name: str, text: str, line: int) -> None:
        if (end := text.find("]")) < 0:
            raise InputError(f"line {line}: the table `{name}` has no closing `]`")
        if text[end + 1 :].strip():
            raise InputError(f"line {line}: the table `{name}` is followed by {text[end + 1 :][:40]!r}")
        rows, lines, position = list[list[float]](), [], 0
        for row in ROW.finditer(text, 1, end):
            line, position = line + text.count("\n", position, row.start()), row.start()
            if cells := CONTINUATION.sub(" ", row[0]).replace(",", " ").split():
                needed = len(rows[0]) if rows else max(len(cells), len(fields(TABLES[name])) - 1)
                if len(cells) != needed:
                    raise InputError(f"line {line}: this row of `{name}` has {len(cells)} numbers and needs {needed}")
                rows.append([self._number(cell, line) for cell in cells])
                lines.append(line)
        if not rows:
            raise InputError(f"line {line}: the table `{name}` is empty")
        self.define(name, np.array(rows), lines)

    def define(self, name: str, table: Floats, lines: list[int]) -> None:
        self._workspace.variables[name], self._lines[name] = table, lines or [1]

    def case(self) -> Case:
        base_mva = self._base_mva()
        case = Case(base_mva, self._rows("bus", Bus), self._rows("gen", Generator), self._rows("branch", Branch))
        _check(case)
        return case

    def _number(self, cell: str, line: int) -> float:
        try:
            return float(cell)
        except ValueError:
            with suppress(InputError):
                return self._workspace.scalar(cell)
            raise InputError(f"line {line}: {cell[:40]!r} is not a number") from None

    def _base_mva(self) -> float:
        if "baseMVA" not in self._lines:
            raise InputError("not a MATPOWER case: it has no `mpc.baseMVA`")
        if not 0 < (base_mva := self._workspace.scalar("baseMVA")) < math.inf:
            raise InputError(f"line {self._lines['baseMVA'][0]}: `baseMVA` must be above 0")
        return base_mva

    def _rows(self, name: str, kind: type[AnyRow]) -> list[AnyRow]:
        columns, table = [column.name for column in fields(kind)[1:]], self._workspace.variables.get(name)
        if table is None or table.shape[1] < len(columns):
            raise InputError(f"not a MATPOWER case: it has no table `mpc.{name}`")
        rows, lines = [], self._lines[name]
        for line, values in zip(chain(lines, repeat(lines[-1])), table[:, : len(columns)].tolist(), strict=False):
            for column, value in zip(columns, values, strict=True):
                if not math.isfinite(value) and column not in LIMITS:
                    raise InputError(f"line {line}: `{column}` of `{name}` is {value}")
            rows.append(kind(line, *values))
        return rows


def _check(case: Case) -> None:
    numbers: set[float] = set()
    for bus in case.buses:
        if bus.number in numbers or not bus.number.is_integer():
            raise InputError(f"line {bus.line}: bus number {bus.number:g} is used twice or is not whole")
        if bus.base_kv <= 0:
            raise InputError(f"line {bus.line}: bus {bus.number:g} needs a `baseKV`, since PMUs measure in volts")
        numbers.add(bus.number)
    named = [(generator.line, generator.bus) for generator in case.generators]
    named += [(branch.line, bus) for branch in case.branches for bus in (branch.from_bus, branch.to_bus)]
    for line, number in named:
        if number not in numbers:
            raise InputError(f"line {line}: there is no bus {number:g}")
    for branch in case.branches:
        if branch.from_bus == branch.to_bus:
            raise InputError(f"line {branch.line}: the branch joins bus {branch.to_bus:g} to itself")
