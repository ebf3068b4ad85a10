"""Settings as they are written in a site file."""

import json
import re

from faultlocus.grid.settings.section import Section

PLAIN_WORD = re.compile(r"(?!(?:true|false|null|yes|no|on|off|y|n)$)[a-z_][\w./-]*", re.IGNORECASE | re.ASCII)


def entry_text(section: Section) -> str:
    """One line of a list, with only the keys that differ from their defaults."""
    return f"- {yaml_text(section.model_dump(mode='json', exclude_defaults=True))}"


def yaml_text(value: object) -> str:
    """On one line, which any YAML reader takes for the same value."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {yaml_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(yaml_text, value)) + "]"
    if isinstance(value, str):
        return value if PLAIN_WORD.fullmatch(value) else json.dumps(value, ensure_ascii=not value.isprintable())
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)
