"""The title by which an exported event window is known again, with the timing that its format cannot state."""

import re

from faultlocus.phasors import Timing

VERSION = 1
NUMBER = r"(\d{1,6}(?:\.\d+)?)"
MARK = re.compile(rf"faultlocus window v(\d{{1,6}}) {NUMBER} Hz {NUMBER} reports/s {NUMBER} cycles", re.IGNORECASE)
# Each channel has three columns, named so. The flags are the bits of `Quality`.
PARTS = (" magnitude", " angle", " flags")


def window_mark(timing: Timing) -> str:
    return (
        f"faultlocus window v{VERSION} {timing.nominal_hz:g} Hz {timing.rate_hz:.10g} reports/s "
        f"{timing.filter_cycles:.6g} cycles"
    )


def read_window_mark(title: str) -> Timing | None:
    mark = MARK.search(title)
    if mark is None:
        return None
    version, nominal_hz, rate_hz, filter_cycles = map(float, mark.groups())
    if version > VERSION:
        raise ValueError("a newer faultlocus exported this window; upgrade to read it")
    return Timing(rate_hz, nominal_hz, filter_cycles) if rate_hz and nominal_hz else None
