"""The error that blames the input rather than the program."""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_NAMES_LISTED = 8


class InputError(Exception):
    """A file, option or request is wrong. The message names the file, the place and the cause."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an "unknown name" message: the nearest name, or a short list of all."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    if nearest := get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f" Did you mean {by_lower[nearest[0]]!r}?"
    if 0 < len(by_lower) <= MAX_NAMES_LISTED:
        return f" There is: {', '.join(map(repr, by_lower.values()))}."
    return ""
