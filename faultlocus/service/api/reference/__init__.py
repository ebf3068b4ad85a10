"""The API's documentation page, made from its OpenAPI description. It needs no script and no internet."""

import json
import re
from typing import Any

from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

BOUNDS = {"minimum": "from {:g}", "maximum": "up to {:g}", "maxLength": "up to {} characters", "maxItems": "up to {}"}


def render_reference(description: dict[str, Any]) -> str:
    environment = Environment(loader=PackageLoader(__name__, ""), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"prose": _prose, "type_of": _type_of, "json": json.dumps}
    subjects: dict[str, list[dict[str, Any]]] = {}
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            subject = operation.get("tags", ["Other"])[0].capitalize()
            subjects.setdefault(subject, []).append(operation | {"method": method.upper(), "path": path})
    schemas = dict(sorted(description["components"]["schemas"].items()))
    return environment.get_template("page.html").render(info=description["info"], subjects=subjects, schemas=schemas)


def _prose(text: str) -> Markup:
    """Descriptions use no more of Markdown than code spans and paragraphs."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))).replace("\n\n", "<br><br>"))


def _type_of(schema: dict[str, Any]) -> Markup:
    if reference := schema.get("$ref"):
        return Markup('<a href="#{0}">{0}</a>').format(reference.rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" or ").join(map(_type_of, choices))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return Markup(" | ").join(Markup("<code>{}</code>").format(value) for value in values)
    if parts := schema.get("prefixItems"):
        return Markup("[{}]").format(Markup(", ").join(map(_type_of, parts)))
    if "items" in schema:
        name = Markup("list of {}").format(_type_of(schema["items"]))
    elif isinstance(schema.get("additionalProperties"), dict):
        name = Markup("names to {}").format(_type_of(schema["additionalProperties"]))
    else:
        name = escape("time" if schema.get("format") == "date-time" else schema.get("type", "any"))
    bounds = " ".join(words.format(schema[key]) for key, words in BOUNDS.items() if key in schema)
    return Markup("{} <small>{}</small>").format(name, bounds) if bounds else name
