"""Read a YAML file into a pydantic model, with errors that name the line."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.origin import Keys, Origin
from faultlocus.protocols.text import decode_text, read_bytes

Model = TypeVar("Model", bound=BaseModel)
MAX_BYTES = 1_000_000  # some 8,000 measurements
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with every alias written out
MAX_CHARACTERS = 4096  # of one value
MAX_ERRORS_SHOWN = 10

# YAML 1.1 reads the bus 010 as 8, 1_2 as 12, 1.10 as 1.1 and the station NO as false. Here a plain value
# is a number only if that loses nothing; pydantic makes numbers and truth values of the rest where it needs them.
WHOLE_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,17})")
NOTHING = ("null", "~", "")
TYPOGRAPHY = str.maketrans("\xa0\u202f\t", "   ")
FORM = re.compile(r"bool|int|float|str|.*\[.*\]")  # how pydantic names one of the forms that a key may take


def read_yaml(path: Path, model: type[Model]) -> Model:
    return read_yaml_with_origin(path, model)[0]


def read_yaml_with_origin(path: Path, model: type[Model]) -> tuple[Model, Origin]:
    raw = read_bytes(path, MAX_BYTES)
    reader = _Reader(path)
    content = reader.read(decode_text(raw))
    if not isinstance(content, dict):
        raise InputError(f"{path}, line 1: expected keys such as {' and '.join(list(model.model_fields)[:2])}")
    if content.get("version") == "1":
        content["version"] = 1
    origin = Origin(path, reader.lines)
    try:
        return model.model_validate(content), origin
    except ValidationError as error:
        # A misspelt key comes first, as it is why another one is missing.
        details = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        problems = dict(_describe(origin, model, each) for each in reversed(details[: 4 * MAX_ERRORS_SHOWN]))
        lines = [f"{place}: {cause}" for place, cause in reversed(problems.items())]
        raise InputError("\n".join(lines[:MAX_ERRORS_SHOWN])) from None


class _Reader:
    """Builds plain lists, dictionaries and values from the parser's events, within the limits."""

    ENDS: ClassVar = (yaml.MappingEndEvent, yaml.SequenceEndEvent)

    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0
        self._anchors: dict[str | None, tuple[Any, int]] = {}  # each with the number of values in it
        self.lines: dict[Keys, int] = {}

    def read(self, text: str) -> Any:
        if (
            indented := re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
            if not text.lstrip().startswith("{")
            else None
        ):
            raise self._error(text.count("\n", 0, indented.start()) + 1, "indented with a tab; YAML needs spaces")
        try:
            self._events = yaml.parse(text.translate(TYPOGRAPHY), yaml.SafeLoader)
            starts = (event for event in self._events if isinstance(event, yaml.NodeEvent))
            content = self._value(first, ()) if (first := next(starts, None)) else None
            if (second := next(starts, None)) and self._value(second, ()) is not None:
                raise self._error(_line(second), "a second document begins here; a file holds one")
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            began = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
            advice = ". Write a Windows path with / or in single quotes" if "double-quoted" in began else ""
            raise self._error(line, f"not valid YAML: {error.problem}{began}{advice}") from None
        except yaml.reader.ReaderError as error:
            raise self._error(text.count("\n", 0, error.position) + 1, "holds a control character") from None
        except (ValueError, OverflowError):
            raise InputError(f"{self._path}: not valid YAML: an escape or a directive is out of range") from None
        return content

    def _value(self, event: yaml.Event, keys: Keys) -> Any:
        before = self._count
        self._count += 1
        if len(keys) > MAX_DEPTH:
            raise self._error(_line(event), f"nested deeper than the limit of {MAX_DEPTH}")
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(_line(event), f"no anchor &{event.anchor} is complete before this alias")
            value, count = self._anchors[event.anchor]
            self._count += count
        elif isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            for item in self._members():
                self.lines[*keys, len(value)] = _line(item)
                value.append(self._value(item, (*keys, len(value))))
        else:
            value = self._mapping(keys)
        if self._count > MAX_VALUES:
            raise self._error(_line(event), f"more than the limit of {MAX_VALUES:,} values, with aliases written out")
        if isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent) and event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _mapping(self, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._members():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(_line(event), "a key must be a plain word")
            if (key := event.value[:MAX_CHARACTERS]) in own:
                raise self._error(_line(event), f"{key!r} is given twice; it is on line {self.lines[*keys, key]} too")
            self.lines[*keys, key] = _line(event)
            own[key] = self._value(next(self._events), (*keys, key))
        inherited = own.pop("<<", [])
        for other in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(other, dict):
                raise self._error(self.lines[*keys, "<<"], "only keys and values can be merged")
            own = other | own
        return own

    def _members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), self.ENDS):
            yield event

    def _scalar(self, event: yaml.ScalarEvent) -> Any:
        text = event.value
        if len(text) > MAX_CHARACTERS or not "".join(text.split()).isprintable():
            raise self._error(_line(event), f"a value must be printable text of at most {MAX_CHARACTERS} characters")
        if event.style or event.tag:
            return text
        if text.lower() in NOTHING:
            return None
        return int(text) if WHOLE_NUMBER.fullmatch(text) else text

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


def _describe(origin: Origin, model: type[BaseModel], details: ErrorDetails) -> tuple[str, str]:
    """The place and the cause. Where a key takes several forms, each fails by itself, but at the same place."""
    keys, cause = details["loc"], details["msg"].removeprefix("Value error, ")
    if details["type"] == "extra_forbidden":
        cause = "unknown key." + suggestion(str(keys[-1]), _keys_at(model, keys[:-1]))
    elif details["type"] == "missing":
        cause = "this key is needed"
    else:
        keys = tuple(key for key in keys if not FORM.fullmatch(str(key)))
    return origin.place([key if str(key).isprintable() else ascii(key) for key in keys]), cause


def _keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    for part in place:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[str(part)].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
