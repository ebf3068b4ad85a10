"""What the readers of all recording formats have in common."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from faultlocus.phasors import Complexes, Flags, Floats

Nanoseconds = NDArray[np.int64]  # since 1970 UTC
Quantity = Literal["voltage", "current"]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "days"]
AngleUnit = Literal["deg", "rad"]
DecimalSign = Literal["point", "comma"]

NS_PER_S = 1_000_000_000
CHUNK_VALUES = 250_000  # read at a time: enough for NumPy to pay, and only a few megabytes
LARGEST_VALUE = 1e9  # no network has such volts or amperes: it is some program's mark for "no value"


@dataclass(frozen=True)
class Hints:
    """What the user says of files that leave it open."""

    encoding: str | None = None
    decimal: DecimalSign | None = None
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
    time_zone: str | None = None
    angle_unit: AngleUnit | None = None


def settle(hint: str, *values: str) -> str:
    """The sentence that ends a message about an ambiguous file."""
    options = " or ".join(f"`--{hint.replace('_', '-')} {value}`" for value in values)
    return f"Settle it with {options}, or with `{hint}` under `recordings` in the site file."


@dataclass(frozen=True)
class Signal:
    """One waveform, phasor or digital channel that a recording offers."""

    station: str
    number: int  # at its station, from 1
    name: str
    quantity: Quantity | None = None  # where the file states it, by a type or a unit
    phase: str = ""  # as the file states it
    circuit: str = ""  # the bus or line that it belongs to, as the file states it
    aliases: tuple[str, ...] = ()  # other names that a user may know it by
    skew_s: float = 0.0  # how long after its stamp a waveform is sampled
    is_derived: bool = False  # among waveforms: a magnitude, angle or other value that the relay computed
    has_ratio: bool = False  # the file states its CT's or VT's ratio, or that its values are primary
    doubt: str = ""  # why its values may not be primary volts or amperes


@dataclass(frozen=True)
class Chunk:
    """Some rows of some signals, in primary volts and amperes. What is absent is NaN."""

    signals: Sequence[int]  # for each column, its index into `Recording.signals`
    times_ns: Nanoseconds  # [row]
    values: Floats | Complexes  # [row, column]: samples of a waveform, or RMS phasors
    quality: Flags | None = None  # [row, column]


class Recording:
    """An opened file: what it holds, and its rows on demand."""

    path: Path
    signals: Sequence[Signal]
    digitals: Sequence[Signal] = ()
    start_ns: int
    rate_hz: float  # of its samples or reports; the highest, if there are several
    is_waveform: bool = False
    nominal_hz: float | None = None
    names_its_stations: bool = True  # False: the station is merely the file's name
    filter_s: float | None = None  # the length of the PMUs' filter, where the file states it
    is_export: bool = False  # an event's window, written by faultlocus

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]  # all that it is read from
        self._warnings: dict[str, str] = {}
        self.doubts: list[str] = []  # the warnings that belong on every event found in it
        self.share_read = 0.0  # by the latest call of `chunks`

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """The rows of the signals with these indices, roughly in order of time, in bounded memory."""
        raise NotImplementedError

    def digital_chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """Likewise for indices into `digitals`. The values are 0, 1 or NaN."""
        raise NotImplementedError

    def use_only(self, stations: Collection[str]) -> None:
        """Take the rate, the frequency and the filter from these stations alone."""

    def find_more_signals(self) -> bool:
        """Look through the whole file for signals that its start does not show. True if there are any."""
        return False

    def warn(self, message: str, topic: str | None = None) -> None:
        """Of the warnings with one topic, only the first is kept."""
        self._warnings.setdefault(topic or message, f"{self.path}: {message}")

    def doubt(self, message: str) -> None:
        """Warn of something that makes an event's time or size unreliable."""
        if message not in self._warnings:
            self.warn(message)
            self.doubts.append(f"{self.path.name}: {message}.")

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())
