"""Blocks as the entries that ingest would have published."""

import numpy as np

from faultlocus.service.broker.frames import HEADER, SlotReader, frames_key
from faultlocus.service.broker.layouts import Layout, describe


def entries_of(site, block, switches=None, slots=1, first_id=None):
    """`switches` holds each row's bytes. An entry holds so many `slots`; its id and time count on from `first_id`."""
    layout, timing = Layout.of(site), block.timing
    rows = np.zeros(len(block), layout.row)
    rows["phasors"], rows["quality"] = block.phasors, block.quality
    if switches:
        rows["switches"] = [list(positions) for positions in switches[: len(block)]]
    head, entries = (layout.id, timing.rate_hz, timing.nominal_hz, timing.filter_cycles), []
    for row in range(0, len(block), slots):
        part, number = rows[row : row + slots], (block.first_report if first_id is None else first_id) + row
        header = HEADER.pack(*head, block.first_report + row, timing.seconds(number + len(part) - 1))
        entries.append((b"%d-0" % number, [b"s", header + part.tobytes(), b"n", b"%d" % len(part)]))
    return entries


def runs_of(site, block, switches=None, slots=1, first_id=None):
    return list(SlotReader(site).runs(entries_of(site, block, switches, slots, first_id)))


async def publish(broker, site, block, switches=None):
    await describe(broker, [(site.name, Layout.of(site))])
    for _, fields in entries_of(site, block, switches, slots=10):
        await broker.call("XADD", frames_key(site.name), "*", *fields)
