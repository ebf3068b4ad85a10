"""Where in its file each setting stands, so that a later error can name the line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

Keys = tuple[int | str, ...]  # from the top of a file down to one setting


@dataclass(frozen=True)
class Origin:
    """All origins are equal: the same settings are the same wherever they were written."""

    path: Path | None = field(default=None, compare=False)
    lines: Mapping[Keys, int] = field(default_factory=dict, compare=False)

    def line(self, keys: Sequence[int | str]) -> int:
        """Of the setting, or else of the nearest one that holds it."""
        known: Keys = ()
        for key in keys:
            if (*known, key) in self.lines:
                known = (*known, key)
        return self.lines.get(known, 1)

    def place(self, keys: Sequence[int | str], otherwise: str = "") -> str:
        """As in `site.yaml, line 7: measurements[2].station`. `otherwise` names what did not come from a file."""
        where = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
        return f"{f'{self.path}, line {self.line(keys)}' if self.path else otherwise}: {where or 'top level'}"
