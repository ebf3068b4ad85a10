"""Keep text from files and devices from acting on a terminal."""

import sys


def printable(text: str) -> str:
    """With control characters spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def warn(message: str) -> None:
    print(f"faultlocus: warning: {printable(message)}", file=sys.stderr)
