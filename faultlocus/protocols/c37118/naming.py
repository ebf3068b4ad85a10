"""One name for each station, the same in a capture, a drafted site file and the live service."""

from collections import Counter
from collections.abc import Iterable


def distinct_names(stations: Iterable[tuple[str, int]]) -> list[str]:
    """The names by which a site file knows stations, given each one's own name and IDCODE.

    The first of a name keeps it. A later one is "NAME (IDCODE)" or, if it repeats the IDCODE too, "NAME (IDCODE #2)".
    Give the stations in the order of the site's streams, and within a stream in the order of its frames.
    """
    names, namesakes, twins = [], Counter[str](), Counter[tuple[str, int]]()
    for name, idcode in stations:
        key = folded(name)
        namesakes[key] += 1
        twins[key, idcode] += 1
        names.append(name if namesakes[key] == 1 else qualified_name(name, idcode, twins[key, idcode]))
    return names


def folded(name: str) -> str:
    """Equal for names that differ only in case and spacing."""
    return " ".join(name.casefold().split())


def qualified_name(name: str, idcode: int, occurrence: int = 1) -> str:
    return f"{name} ({idcode})" if occurrence == 1 else f"{name} ({idcode} #{occurrence})"
