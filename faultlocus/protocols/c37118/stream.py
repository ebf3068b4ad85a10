"""Follow one stream: which configuration is in force, and which data frames it describes."""

from collections.abc import Callable
from operator import countOf, itemgetter
from typing import Any, Protocol

from faultlocus.protocols.c37118.configuration import Configuration
from faultlocus.protocols.c37118.configuration_parser import NAME_BYTES, ConfigurationParser
from faultlocus.protocols.c37118.frames import FrameError, FrameType, body_of, idcode_of, parse_text, type_of
from faultlocus.protocols.c37118.quality import STAT_CONFIGURATION_CHANGE

# A device that sends its configuration unasked does so once a minute. This holds that minute of a large PMU.
MAX_HELD_BYTES = 4 << 20
LONGEST_DOUBT_S = 1.0  # how long to wait for a configuration where none can be asked for
SIGNATURE_OFFSETS = range(1, 6)  # type and version, FRAMESIZE, IDCODE
CHANGE_BIT = STAT_CONFIGURATION_CHANGE >> 8  # in STAT's first byte


class Receiver(Protocol):
    def configured(self, configuration: Configuration) -> None:
        """Called before the first frames, and whenever the configuration really changes."""

    def received(self, frames: list[bytes]) -> None:
        """Intact data frames that fit the last configuration."""


class Stream:
    """Hands a `Receiver` the data frames of one IDCODE, each after the configuration that describes it.

    A format can change while the frame size stays. So from either edge of STAT's change bit, and whenever
    frames do not fit, the stream is in doubt: it holds data frames back until a configuration
    arrives or its owner calls `release`. It calls `on_change` when it begins to hold, and on each configuration.
    """

    def __init__(self, idcode: int, receiver: Receiver, on_change: Callable[[], None] = lambda: None) -> None:
        self.idcode = idcode
        self.configuration: Configuration | None = None
        self.source: FrameType | None = None  # the kind of frame that gave the configuration
        self.configurations = 0  # received, changed or not
        self.header: str | None = None
        self.frames = 0  # intact data frames
        self.undecodable = 0  # those of them that no configuration described
        self.problem: str | None = None
        self.in_doubt = True
        self.held: list[bytes] = []
        self.held_bytes = 0
        self._receiver, self._on_change = receiver, on_change
        self._parser = ConfigurationParser()
        self._change_bits: list[int] | None = None
        self._is_misfit = False  # the last data frame
        self._signature_of: Callable[[bytes], Any] = itemgetter(*SIGNATURE_OFFSETS)
        self._usual: object = None  # the signature of the last frame, if it was handed straight over

    @property
    def configuration_bytes(self) -> int:
        return self._parser.kept_bytes

    def feed(self, frames: list[bytes]) -> None:
        """Take intact frames of any type."""
        try:
            all_usual = bool(frames) and countOf(map(self._signature_of, frames), self._usual) == len(frames)
        except IndexError:  # a frame shorter than the data frames
            all_usual = False
        if all_usual:
            self.frames += len(frames)
            self._receiver.received(frames)
        elif len(frames) > 1:
            self.feed(frames[: len(frames) // 2])
            self.feed(frames[len(frames) // 2 :])
        elif frames:
            try:
                self._examine(frames[0])
            except FrameError as error:
                self.problem = str(error)

    def configure(self, configuration: Configuration, source: FrameType | None = None) -> None:
        """Put a configuration in force, and hand over the frames that waited for it."""
        if configuration != self.configuration:
            self.configuration, self._change_bits, self._usual = configuration, None, None
            self._signature_of = itemgetter(*SIGNATURE_OFFSETS, *configuration.station_offsets)
            self._receiver.configured(configuration)
        self.source, self.problem = source, None
        self.configurations += 1
        self.release()
        self._on_change()

    def release(self) -> None:
        """Stop waiting, and trust the configuration in force with the held frames that fit it."""
        self.in_doubt = self.configuration is None
        fitting = [frame for frame in self.held if self._fits(frame)]
        self.undecodable += len(self.held) - len(fitting)
        self.held, self.held_bytes = [], 0
        if fitting:
            self._change_bits = self._change_bits_of(fitting[-1])
            self._receiver.received(fitting)

    def distrust(self) -> None:
        """Give up on the held frames, and hold the next ones until a configuration arrives, as after reconnecting."""
        self.undecodable += len(self.held)
        self.held, self.held_bytes, self.in_doubt, self._usual = [], 0, True, None

    def _examine(self, frame: bytes) -> None:
        kind = type_of(frame)
        if kind is FrameType.COMMAND:
            return
        if idcode_of(frame) != self.idcode:
            if self.in_doubt or not self.frames:
                self.problem = f"the frames carry IDCODE {idcode_of(frame)}, not {self.idcode}"
        elif kind is FrameType.DATA:
            self._take_data(frame)
        elif kind is FrameType.HEADER:
            self.header = parse_text(body_of(frame))
        elif configuration := self._parser.feed(frame):
            self._take_configuration(configuration, kind)

    def _take_configuration(self, configuration: Configuration, kind: FrameType) -> None:
        # A CFG-2 of the same revision as a CFG-3 lacks its long names and offsets, and only confirms it.
        if kind is FrameType.CFG1 and not self._needs_cfg1():
            return
        known = self.configuration
        if kind is FrameType.CFG2 and self.source is FrameType.CFG3 and known and _confirms(configuration, known):
            configuration, kind = known, FrameType.CFG3
        self.configure(configuration, kind)

    def _needs_cfg1(self) -> bool:
        """CFG-1 says what a device could send, so it serves only for want of a configuration that fits the data."""
        if self.configuration is None or self.source is FrameType.CFG1:
            return True
        return self.source is None and self._is_misfit  # one that was supplied, or kept from an earlier run

    def _take_data(self, frame: bytes) -> None:
        self.frames += 1
        self._usual, self._is_misfit = None, not self._fits(frame)
        if not self._is_misfit:
            before, self._change_bits = self._change_bits, self._change_bits_of(frame)
            if not self.in_doubt and before in (None, self._change_bits):
                self._usual, self.problem = self._signature_of(frame), None
                self._receiver.received([frame])
                return
        elif self.configuration:
            self.problem = (
                f"data frames have {len(frame)} bytes; the configuration describes {self.configuration.frame_bytes}"
            )
        if self.held_bytes > MAX_HELD_BYTES:
            self.release()
        self.held.append(frame)
        self.held_bytes += len(frame)
        self.in_doubt = True
        if len(self.held) == 1:
            self._on_change()

    def _fits(self, frame: bytes) -> bool:
        return self.configuration is not None and len(frame) == self.configuration.frame_bytes

    def _change_bits_of(self, frame: bytes) -> list[int]:
        return [byte & CHANGE_BIT for byte in self._signature_of(frame)[len(SIGNATURE_OFFSETS) :]]


def _confirms(cfg2: Configuration, cfg3: Configuration) -> bool:
    """Whether they agree in all that both say. CFG-2 may abbreviate a name, but not show it in another place."""
    if _revision(cfg2) != _revision(cfg3):
        return False
    for brief, full in zip(cfg2.stations, cfg3.stations, strict=True):
        names = [phasor.name[:NAME_BYTES].strip() for phasor in full.phasors]
        known = set(names)
        if any(phasor.name != name and phasor.name in known for phasor, name in zip(brief.phasors, names, strict=True)):
            return False
    return True


def _revision(configuration: Configuration) -> tuple[object, ...]:
    stations = [
        (s.idcode, s.change_count, s.format, s.data_bytes, s.nominal_hz, [phasor.is_current for phasor in s.phasors])
        for s in configuration.stations
    ]
    return configuration.data_rate, configuration.time_base, stations
