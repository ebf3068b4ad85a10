"""Blocks as the entries that ingest would have published."""

import numpy as np

from faultlocus.service.broker import frames
from faultlocus.service.broker.frames import SLOT_HEADER, SLOT_PHASOR, frames_key, layout_of


def slots_of(site, block, switches=None):
    """`switches` holds each row's bytes."""
    head = layout_of(site), block.timing.rate_hz, block.timing.nominal_hz, block.timing.filter_cycles
    return [
        SLOT_HEADER.pack(*head, block.first_report + row, 0)
        + block.phasors[row].astype(SLOT_PHASOR).tobytes()
        + block.quality[row].astype(np.uint8).tobytes()
        + (switches[row] if switches else b"")
        for row in range(len(block))
    ]


def entries_of(site, block, switches=None):
    slots = slots_of(site, block, switches)
    return [(b"%d-0" % report, [b"s", slot]) for report, slot in enumerate(slots, block.first_report)]


async def publish(broker, site, block, switches=None):
    batch = {frames_key(site.name): (100_000, slots_of(site, block, switches))}
    await frames.publish(broker, "test", block.first_report, batch)
