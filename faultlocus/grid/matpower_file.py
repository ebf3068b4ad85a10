"""The tables of a MATPOWER case file. The file is read as data and never run."""

import math
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar

from faultlocus.errors import InputError
from faultlocus.protocols.text import decode_text

MOST_BYTES = 10_000_000  # some 40,000 buses
REFERENCE, ISOLATED = 3, 4  # bus types

BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
COMMENT = re.compile(r"[%#].*")
# A row ends at a semicolon or a line's end, unless three dots continue it.
ROW = re.compile(r"(?:\.\.\..*\n|[^;\n])+")
CONTINUATION = re.compile(r"\.\.\..*\n")
FIELD = r"^[ \t]*(?:\w+\.)?"
COMPUTED = re.compile(FIELD + r"(bus|gen|branch)[ \t]*\(", re.MULTILINE)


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
LIMITS = ("max_mvar", "min_mvar", "max_mw", "rating_a", "rating_b", "rating_c")  # these may be infinite


def read_case(path: Path) -> Case:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"larger than the limit of {MOST_BYTES:,} bytes")
        return _parse(decode_text(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> Case:
    text = COMMENT.sub("", BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text))
    if computed := COMPUTED.search(text):
        raise InputError(
            f"line {_line_at(text, computed.start())}: code changes the table `{computed[1]}`, and it is not run. "
            "In MATPOWER, write the final numbers with savecase('plain.m', loadcase(...))."
        )
    if (base := re.search(FIELD + r"baseMVA[ \t]*=([^;\n]*)", text, re.MULTILINE)) is None:
        raise InputError("not a MATPOWER case: it has no `mpc.baseMVA`")
    if not 0 < (base_mva := _number(base[1].strip(), _line_at(text, base.start()))) < math.inf:
        raise InputError(f"line {_line_at(text, base.start())}: `baseMVA` must be above 0")
    case = Case(base_mva, _table(text, "bus", Bus), _table(text, "gen", Generator), _table(text, "branch", Branch))
    _check(case)
    return case


def _table(text: str, name: str, kind: type[AnyRow]) -> list[AnyRow]:
    if (start := re.search(FIELD + name + r"[ \t]*=\s*\[", text, re.MULTILINE)) is None:
        raise InputError(f"not a MATPOWER case: it has no table `mpc.{name}`")
    line, position = _line_at(text, start.end()), start.end()
    if (end := text.find("]", position)) < 0:
        raise InputError(f"line {line}: the table `{name}` has no closing `]`")
    columns, rows, width = [column.name for column in fields(kind)[1:]], [], None
    for row in ROW.finditer(text, position, end):
        line, position = line + text.count("\n", position, row.start()), row.start()
        if not (cells := CONTINUATION.sub(" ", row[0]).replace(",", " ").split()):
            continue
        if len(cells) < len(columns) or len(cells) != (width := width or len(cells)):
            needed = max(width or 0, len(columns))
            raise InputError(f"line {line}: this row of `{name}` has {len(cells)} numbers and needs {needed}")
        values = [_number(cell, line) for cell in cells[: len(columns)]]
        for column, value in zip(columns, values, strict=True):
            if not math.isfinite(value) and column not in LIMITS:
                raise InputError(f"line {line}: `{column}` of `{name}` is {value}")
        rows.append(kind(line, *values))
    if not rows:
        raise InputError(f"line {line}: the table `{name}` is empty")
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


def _number(cell: str, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(f"line {line}: {cell[:40]!r} is not a number") from None


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
