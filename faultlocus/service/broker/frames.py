"""A site's stream of aligned slots: one entry for each report.

An entry is a header, then each channel's phasor (single precision, as on the wire), each
channel's `Quality`, and a byte for each of `Site.switches`.
"""

import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Timing
from faultlocus.service.broker.connection import Argument, Broker, Script, key

SLOT_HEADER = struct.Struct("<Idddqd")  # layout, the three numbers of `Timing`, report, time of publication
SLOT_PHASOR = np.dtype("<c8")
SWITCH_OPEN, SWITCH_CLOSED, SWITCH_UNKNOWN = 0, 1, 2
WRITER_MEMORY_S = 3600

Entry = tuple[bytes, Sequence[bytes]]  # as Redis gives it: the id, then the field's name and value

# A batch whose reply was lost is sent again under the same number, and then ignored.
_PUBLISH = Script(f"""
if redis.call('GET', KEYS[1]) == ARGV[1] then return end
local at = 2
for k = 2, #KEYS do
    local length, count = ARGV[at], ARGV[at + 1]
    for slot = at + 2, at + 1 + count do redis.call('XADD', KEYS[k], 'MAXLEN', '~', length, '*', 's', ARGV[slot]) end
    at = at + 2 + count
end
redis.call('SET', KEYS[1], ARGV[1], 'EX', {WRITER_MEMORY_S})
""")


def frames_key(site: str) -> str:
    return key("frames", site)


def layout_of(site: Site) -> int:
    """Tells data that was aligned with another version of the site file."""
    channels = [(c.station, c.source, c.phase, c.bus, c.element) for c in site.channels]
    return zlib.crc32(repr((channels, [switch.element for switch in site.switches])).encode())


async def publish(
    broker: Broker,
    writer: str,
    number: int,
    batch: Mapping[str, tuple[int, Sequence[bytes]]],
    meanwhile: Callable[[], None] | None = None,
) -> None:
    """Append to many streams in one call. For each key, the batch holds the stream's length and the new slots."""
    arguments: list[Argument] = [number]
    for length, slots in batch.values():
        arguments += (length, len(slots), *slots)
    await broker.run(_PUBLISH, [key("writer", writer), *batch], *arguments, meanwhile=meanwhile)


@dataclass(slots=True)
class Run:
    """Slots with consecutive reports."""

    block: Block
    entries: Sequence[Entry]
    aligned_s: float  # when the last was published


class SlotReader:
    def __init__(self, site: Site) -> None:
        self.site, self.layout = site, layout_of(site)
        self.is_foreign = False  # the last slot came from another version of the site file
        channels = len(site.channels)
        arrays = [("phasors", SLOT_PHASOR, (channels,)), ("quality", np.dtype(np.uint8), (channels,))]
        self._slot = np.dtype([("header", f"V{SLOT_HEADER.size}"), *arrays, ("switches", f"V{len(site.switches)}")])
        self._timing = Timing(0, 0)

    def runs(self, entries: Sequence[Entry]) -> Iterator[Run]:
        first, expected = 0, None
        for number, (_, fields) in enumerate(entries):
            layout, rate_hz, nominal_hz, filter_cycles, report, _ = SLOT_HEADER.unpack_from(fields[1])
            self.is_foreign = layout != self.layout
            if self.is_foreign or (rate_hz, nominal_hz, filter_cycles, report) != expected:
                if first < number:
                    yield self._run(entries[first:number])
                first = number + self.is_foreign
            expected = rate_hz, nominal_hz, filter_cycles, report + 1
        if first < len(entries):
            yield self._run(entries[first:])

    def switch_bytes(self, entry: Entry) -> bytes:
        return entry[1][1][self._slot.itemsize - len(self.site.switches) :]

    async def latest(self, broker: Broker, count: int) -> Run | None:
        """The newest `count` slots, or fewer if there is a gap among them."""
        entries = await broker.call("XREVRANGE", frames_key(self.site.name), "+", "-", "COUNT", count)
        runs = list(self.runs(entries[::-1]))
        return runs[-1] if runs else None

    def _run(self, entries: Sequence[Entry]) -> Run:
        _, rate_hz, nominal_hz, filter_cycles, last_report, aligned_s = SLOT_HEADER.unpack_from(entries[-1][1][1])
        timing = self._timing
        if (timing.rate_hz, timing.nominal_hz, timing.filter_cycles) != (rate_hz, nominal_hz, filter_cycles):
            timing = self._timing = Timing(rate_hz, nominal_hz, filter_cycles)
        slots = np.frombuffer(b"".join([fields[1] for _, fields in entries]), self._slot)
        phasors, quality = slots["phasors"].astype(np.complex128), slots["quality"].copy()
        return Run(Block(timing, last_report + 1 - len(entries), phasors, quality), entries, aligned_s)
