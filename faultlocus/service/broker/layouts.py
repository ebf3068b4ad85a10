"""What the columns of slots and windows mean, so that data outlives an edit of the site file.

Slots and windows carry the id of their layout, and Redis keeps each layout's description. A reader
with another version of the site file moves the columns to where its own has them.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import BaseModel, ValidationError

from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Quality
from faultlocus.service.broker.connection import Broker, Script, key

SLOT_PHASOR = np.dtype("<c8")  # single precision, as on the wire
_DESCRIBE = Script("for k, site in ipairs(KEYS) do redis.call('HSETNX', site, ARGV[2 * k - 1], ARGV[2 * k]) end")


class Layout(BaseModel, frozen=True):
    id: int
    channels: list[tuple[str, str | int]]  # each column's station, and its name or number there
    corrections: list[tuple[float, float]]  # by which ingest has multiplied them: real and imaginary part
    switches: list[str]

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(
            id=layout_of(site),
            channels=[
                ((each.station or "").lower(), each.source.lower() if isinstance(each.source, str) else each.source)
                for each in site.channels
            ],
            corrections=[(each.real, each.imag) for each in site.corrections.tolist()],
            switches=[switch.element for switch in site.switches],
        )

    @cached_property
    def row(self) -> np.dtype[np.void]:
        """One slot."""
        channels, switches = (len(self.channels),), (len(self.switches),)
        return np.dtype([("phasors", SLOT_PHASOR, channels), ("quality", "u1", channels), ("switches", "u1", switches)])

    def translate(self, block: Block, source: "Layout") -> Block:
        """A block of the `source` layout in this one. A channel that it lacks is missing."""
        if source is self:
            return block
        columns = {channel: column for column, channel in enumerate(source.channels)}
        picks = np.array([columns.get(channel, -1) for channel in self.channels])
        gains = np.array(self.corrections) @ [1, 1j] / (np.array(source.corrections) @ [1, 1j])[picks]
        phasors = np.where(picks >= 0, block.phasors[:, picks] * gains, np.nan)
        quality = np.where(picks >= 0, block.quality[:, picks], np.uint8(Quality.MISSING))
        return replace(block, phasors=phasors, quality=quality)

    def translate_window(self, window: Window, source: "Layout") -> Window:
        if source is self:
            return window
        earlier = tuple(self.translate_window(each, source) for each in window.earlier)
        return replace(window, block=self.translate(window.block, source), earlier=earlier)


class Layouts:
    """A site's own layout, and the others that its data has had."""

    def __init__(self, site: Site) -> None:
        self.own, self._site = Layout.of(site), site.name
        self._undescribed_id = _uncorrected_id(site)
        self._known = {self.own.id: self.own}

    def get(self, layout_id: int) -> Layout | None:
        return self._known.get(layout_id) or (self.own if layout_id == self._undescribed_id else None)

    async def fetch(self, broker: Broker, layout_id: int) -> Layout | None:
        if layout_id not in self._known and (text := await broker.call("HGET", _layouts_key(self._site), layout_id)):
            try:
                self._known[layout_id] = Layout.model_validate_json(text)
            except ValidationError:
                return None
        return self.get(layout_id)


async def describe(broker: Broker, layouts: Sequence[tuple[str, Layout]]) -> None:
    """Store these sites' layouts. Do so before any data of theirs."""
    arguments = [field for _, layout in layouts for field in (str(layout.id), layout.model_dump_json())]
    await broker.run(_DESCRIBE, [_layouts_key(site) for site, _ in layouts], *arguments)


def _layouts_key(site: str) -> str:
    return key("layouts", site)


def layout_of(site: Site) -> int:
    corrections = site.corrections
    return zlib.crc32(b"" if (corrections == 1).all() else corrections.round(12).tobytes(), _uncorrected_id(site))


def _uncorrected_id(site: Site) -> int:
    """Release 0.1.0 used this id whatever the corrections, and stored no description."""
    channels = [(c.station, c.source, c.phase, c.bus, c.element) for c in site.channels]
    return zlib.crc32(repr((channels, [switch.element for switch in site.switches])).encode())
