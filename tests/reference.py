"""The optional reference material beside the project: captures, recordings, feeders and the papers' tables."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared"


def reference(relative):
    """The path of a reference file. Skips the calling test where it is absent."""
    path = FOLDER / relative
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{relative} is absent")
    return path
