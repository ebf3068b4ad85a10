"""Find a file by a path that was written on Windows."""

import re
from pathlib import Path

from faultlocus.errors import InputError


def find_path(name: str, folder: Path) -> Path | None:
    """In any letter case. Of a path on another machine, the longest end that exists here is taken."""
    parts = [part for part in re.split(r"[\\/]", name) if part]
    is_absolute = bool(re.match(r"[A-Za-z]:|[\\/]", name))
    try:
        if (folder / name).exists():
            return folder / name
    except (OSError, ValueError):
        return None
    for start in range(len(parts) if is_absolute else 1):
        path: Path | None = folder
        for part in parts[start:]:
            path = path and _entry(path, part)
        if path:
            return path
    return None


def _entry(folder: Path, name: str) -> Path | None:
    if name in (".", ".."):
        return folder / name
    alike = [entry for entry in folder_entries(folder) if entry.name.casefold() == name.casefold()]
    if len(alike) > 1 and folder / name not in alike:
        raise InputError(f"{name!r} may be {' or '.join(repr(each.name) for each in alike)}; remove one")
    return folder / name if folder / name in alike else next(iter(alike), None)


def folder_entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []
