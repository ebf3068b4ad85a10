"""A site's stream of aligned slots.

An entry holds a run of consecutive reports: a header, then a row for each as `Layout.row` describes.
Redis keeps the entries out of its journal, as ingest can send them again.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Flags, Timing
from faultlocus.service.broker.connection import Broker, Script, key
from faultlocus.service.broker.layouts import Layout, Layouts

HEADER = struct.Struct("<Idddqd")  # layout, the three numbers of `Timing`, first report, when the last was aligned
SWITCH_OPEN, SWITCH_CLOSED, SWITCH_UNKNOWN = 0, 1, 2
RESENT_S = 12.0  # ingest keeps at least this of its published slots: the age of a checkpoint, and an open window
FEW_ENTRIES = 3

Entry = tuple[bytes, Sequence[bytes]]  # as Redis gives it: the id, then the name and value of each field


_OLDEST = Script(f"""
local headers = {{}}
for k, frames in ipairs(KEYS) do
    local oldest = redis.call('XRANGE', frames, '-', '+', 'COUNT', 1)[1]
    headers[k] = oldest and string.sub(oldest[2][2], 1, {HEADER.size}) or ''
end
return headers
""")


async def oldest_stamps_s(broker: Broker, sites: Sequence[str]) -> list[float | None]:
    headers = await broker.run(_OLDEST, [frames_key(site) for site in sites])
    return [fields[4] / fields[1] if header and (fields := HEADER.unpack(header)) else None for header in headers]


def frames_key(site: str) -> str:
    return key("frames", site)


def entry_order(entry_id: bytes | str) -> tuple[int, ...]:
    return tuple(map(int, (entry_id.decode() if isinstance(entry_id, bytes) else entry_id).split("-")))


@dataclass(slots=True)
class Run:
    """The slots of one entry."""

    entry_id: bytes
    block: Block
    switches: Sequence[str]
    positions: Flags  # [report, switch]
    aligned_s: float  # of the last, by the clock of ingest's host


class SlotReader:
    def __init__(self, site: Site) -> None:
        self.site, self.layouts = site, Layouts(site)
        self.is_foreign = False  # the last entry came from a version of the site file that Redis does not describe
        self._own_id = self.layouts.own.id.to_bytes(4, "little")
        self._timing = Timing(0, 0)

    async def fetch_layouts(self, broker: Broker, entries: Sequence[Entry]) -> None:
        """Call it before `runs`."""
        for layout_id in {fields[1][:4] for _, fields in entries} - {self._own_id}:
            await self.layouts.fetch(broker, int.from_bytes(layout_id, "little"))

    def runs(self, entries: Sequence[Entry]) -> Iterator[Run]:
        for entry in entries:
            layout = self.layouts.get(int.from_bytes(entry[1][1][:4], "little"))
            self.is_foreign = layout is None
            if layout is not None:
                yield self._run(entry, layout)

    async def latest(self, broker: Broker, count: int) -> Run | None:
        """The newest `count` slots, or fewer if there is a gap among them. Only the block covers them all."""
        runs: list[Run] = []
        for wanted in (FEW_ENTRIES, count):
            entries = await broker.call("XREVRANGE", frames_key(self.site.name), "+", "-", "COUNT", wanted)
            await self.fetch_layouts(broker, entries)
            runs = self._unbroken(entries, count)
            if len(runs) < wanted or sum(len(run.block) for run in runs) >= count:
                break
        if not runs:
            return None
        runs[0].block = Block.join([run.block for run in reversed(runs)])[-count:]
        return runs[0]

    def _unbroken(self, newest_first: Sequence[Entry], count: int) -> list[Run]:
        runs: list[Run] = []
        for run in self.runs(newest_first):
            later = runs[-1].block if runs else None
            if count <= 0 or (
                later and (run.block.timing, run.block.next_report) != (later.timing, later.first_report)
            ):
                break
            runs.append(run)
            count -= len(run.block)
        return runs

    def _run(self, entry: Entry, layout: Layout) -> Run:
        entry_id, (_, packed, *_) = entry
        _, rate_hz, nominal_hz, filter_cycles, first_report, aligned_s = HEADER.unpack_from(packed)
        timing = self._timing
        if (timing.rate_hz, timing.nominal_hz, timing.filter_cycles) != (rate_hz, nominal_hz, filter_cycles):
            timing = self._timing = Timing(rate_hz, nominal_hz, filter_cycles)
        rows = np.frombuffer(packed, layout.row, offset=HEADER.size)
        block = Block(timing, first_report, rows["phasors"].astype(np.complex128), rows["quality"].copy())
        return Run(entry_id, self.layouts.own.translate(block, layout), layout.switches, rows["switches"], aligned_s)
