"""Read a YAML file into a pydantic model, with errors that name the line."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from faultlocus.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)
MOST_BYTES = 4_000_000  # some 30,000 measurements
MOST_ERRORS_SHOWN = 10


def read_yaml(path: Path, model: type[Model]) -> Model:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: larger than the limit of {MOST_BYTES:,} bytes")
        raw = path.read_bytes()
        root, content = yaml.compose(raw, yaml.SafeLoader), yaml.safe_load(raw)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None
    try:
        return model.model_validate(content)
    except ValidationError as error:
        problems = [_describe(path, root, model, details) for details in error.errors()[:MOST_ERRORS_SHOWN]]
        raise InputError("\n".join(problems)) from None


def _describe(path: Path, root: yaml.Node | None, model: type[BaseModel], details: ErrorDetails) -> str:
    place, cause = details["loc"], details["msg"].removeprefix("Value error, ")
    if details["type"] == "extra_forbidden":
        cause = "unknown key." + suggestion(str(place[-1]), _keys_at(model, place[:-1]))
    where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    return f"{path}, line {_line_of(root, place)}: {where or 'top level'}: {cause}"


def _line_of(node: yaml.Node | None, place: Sequence[int | str]) -> int:
    line = 0
    for part in place:
        if isinstance(node, yaml.SequenceNode) and isinstance(part, int):
            node = node.value[part]
            line = node.start_mark.line if node else line
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value == str(part):
                    node, line = value, key.start_mark.line
    return line + 1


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
