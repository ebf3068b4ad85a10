"""Work out the arithmetic of a MATPOWER case, such as its conversion of units, without running the file.

An expression is respelled as Python's, parsed, and walked. Only numbers, variables, parts of the tables,
the five operators and the functions below have a meaning.
"""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Floats, Indices

MAX_CHARACTERS = 500  # of one expression
MAX_NUMBERS = 20_000_000  # read from the tables by all statements together; bounds the time and the memory
COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "PQ PV REF NONE",
)
CONSTANTS = {name: number for names in COLUMNS for number, name in enumerate(names.split(), 1)}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
# `@` and `//` stand for MATLAB's `*` and `/`, which work element by element only with a scalar.
SPELLINGS = {".*": "*", "./": "/", ".^": "**", "*": "@", "/": "//", "^": "**", ":": "EVERY"}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Pow: np.power,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.MatMult: np.multiply,
    ast.FloorDiv: np.divide,
}


class Workspace:
    """The variables, each a matrix. Those of the case have the name of their field: `bus` for `mpc.bus`."""

    def __init__(self) -> None:
        scalars = CONSTANTS | {"pi": np.pi, "Inf": np.inf, "true": 1, "false": 0}
        self.variables: dict[str, Floats] = {name: np.full((1, 1), value, float) for name, value in scalars.items()}
        self._numbers = 0

    def scalar(self, expression: str) -> float:
        if (value := self.value(expression)).size != 1:
            raise InputError(f"{expression[:40]!r} is not one number")
        return float(value.item())

    def value(self, expression: str) -> Floats:
        with np.errstate(all="ignore"):
            return self._evaluate(_parsed(expression))

    def assign(self, target: str, expression: str) -> None:
        value, node = self.value(expression), _parsed(target)
        if not isinstance(node, ast.Call):
            self.variables[_name(node)] = value.copy()
            return
        table, rows, columns = self._part(node)
        if value.size > 1 and value.shape != (len(rows), len(columns)):
            raise InputError("the two sides differ in size")
        table[np.ix_(rows, columns)] = value

    def _evaluate(self, node: ast.expr) -> Floats:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.full((1, 1), float(str(number)))
            case ast.Name() | ast.Attribute():
                if _name(node) not in self.variables:
                    raise InputError(f"`{_name(node)}` has no known value")
                return self._counted(self.variables[_name(node)])
            case ast.List(elts=items) if items:
                values = [self._evaluate(item) for item in items]
                if len({len(value) for value in values}) == 1:
                    return np.hstack(values)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._evaluate(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=operator) if type(operator) in OPERATORS:
                left, right = self._evaluate(node.left), self._evaluate(node.right)
                by_element = left.shape == right.shape and not isinstance(operator, ast.MatMult | ast.FloorDiv)
                if by_element or right.size == 1 or (left.size == 1 and not isinstance(operator, ast.FloorDiv)):
                    return np.asarray(OPERATORS[type(operator)](left, right))
            case ast.Call(func=ast.Name(id=function), args=[argument]) if function in FUNCTIONS:
                return np.asarray(FUNCTIONS[function](self._evaluate(argument)))
            case ast.Call():
                table, rows, columns = self._part(node)
                return table[np.ix_(rows, columns)]
        raise InputError("it is more than plain arithmetic")

    def _part(self, node: ast.Call) -> tuple[Floats, Indices, Indices]:
        table = self._evaluate(node.func)
        if len(node.args) != 2 or node.keywords:
            raise InputError("a table takes a row and a column")
        rows, columns = (self._indices(each, size) for each, size in zip(node.args, table.shape, strict=True))
        return table, rows, columns

    def _indices(self, node: ast.expr, size: int) -> Indices:
        if isinstance(node, ast.Name) and node.id == "EVERY":
            return np.arange(size)
        numbers = self._evaluate(node).ravel()
        if len(numbers) > size or not np.isin(numbers, np.arange(1, size + 1)).all():
            raise InputError("an index is outside the table")
        return numbers.astype(np.intp) - 1

    def _counted(self, value: Floats) -> Floats:
        self._numbers += value.size
        if self._numbers > MAX_NUMBERS:
            raise InputError(f"the code handles more than the limit of {MAX_NUMBERS:,} numbers")
        return value


def _parsed(expression: str) -> ast.expr:
    if len(expression) > MAX_CHARACTERS:
        raise InputError(f"it is longer than the limit of {MAX_CHARACTERS} characters")
    # Within brackets, a space parts two items unless it stands on both sides of an operator.
    text = re.sub(r"\[[^\]]*\]", lambda row: re.sub(r"(?<=[\w)])\s+(?=[-+]?[\w(])", ",", row[0]), expression)
    text = re.sub(r"\.?[*/^]|:", lambda operator: SPELLINGS[operator[0]], text)
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError("it is more than plain arithmetic") from None


def _name(node: ast.expr) -> str:
    match node:
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(), attr=name):
            return name
    raise InputError("it is more than plain arithmetic")
