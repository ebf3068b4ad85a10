"""Turn released slots into rows, with one decoding for all frames of one layout, whatever their site."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from faultlocus.grid.site import Site
from faultlocus.phasors import Complexes, Flags, Indices, Quality, Timing
from faultlocus.protocols.c37118 import Decoder, Reports
from faultlocus.protocols.c37118.quality import STAT_DATA_ERROR
from faultlocus.service.broker.frames import SWITCH_CLOSED, SWITCH_OPEN, SWITCH_UNKNOWN
from faultlocus.service.broker.layouts import SLOT_PHASOR, Layout
from faultlocus.service.ingest.concentrator import Slot
from faultlocus.service.ingest.screen import Screen, stirring
from faultlocus.service.ingest.wiring import LINK, Wires

Arrival = tuple[Wires, bytes]
_MISSING = np.uint8(Quality.MISSING)


class Form:
    """What all slots of one site share."""

    def __init__(self, site: Site, timing: Timing) -> None:
        self.timing, self.rate_hz, self.layout = timing, timing.rate_hz, Layout.of(site)
        self.head = self.layout.id, timing.rate_hz, timing.nominal_hz, timing.filter_cycles
        self.channels, self.corrections = len(site.channels), site.corrections.tobytes()
        self.screen = Screen(site.is_current)
        self.unknown_switches = bytes([SWITCH_UNKNOWN] * len(site.switches))


class _Group:
    """The frames of one layout. For each: its wires, and where its slot's columns start among those of all slots."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self.routes: list[bytes] = []
        self.starts: list[int] = []
        self.switched: list[tuple[int, Wires, bytearray]] = []  # row, wires, the slot's switches


def assemble(slots: Sequence[tuple[Form, Slot[Arrival]]]) -> tuple[list[bytes], list[bool]]:
    """Each slot's row, and whether it stirs."""
    groups: defaultdict[Decoder, _Group] = defaultdict(_Group)
    edges, switches = [0], []
    for form, slot in slots:
        start, positions = edges[-1], bytearray(form.unknown_switches)
        for wires, frame in slot.frames.values():
            if wires.layout_id != form.head[0]:  # a configuration and the site file both changed while it was open
                continue
            group = groups[wires.decoder]
            if wires.switches:
                group.switched.append((len(group.frames), wires, positions))
            group.frames.append(frame)
            group.routes.append(wires.route)
            group.starts.append(start)
        edges.append(start + form.channels)
        switches.append(positions)

    phasors, quality = _merged([_picked(decoder, group) for decoder, group in groups.items()], edges[-1])
    phasors *= np.frombuffer(b"".join([form.corrections for form, _ in slots]), complex)
    phasor_bytes, quality_bytes, size = phasors.astype(SLOT_PHASOR).tobytes(), quality.tobytes(), SLOT_PHASOR.itemsize
    rows = [
        phasor_bytes[start * size : end * size] + quality_bytes[start:end] + positions
        for start, end, positions in zip(edges, edges[1:], switches, strict=False)
    ]
    return rows, stirring([form.screen for form, _ in slots], phasors, edges[:-1])


def _picked(decoder: Decoder, group: _Group) -> tuple[Indices, Complexes, Flags]:
    """The columns that a group's frames fill, with their phasors and quality."""
    reports = decoder.decode(group.frames)
    for row, wires, positions in group.switched:
        _read_switches(reports, row, wires, positions)
    sources, columns = np.frombuffer(b"".join(group.routes), LINK).T
    rows = np.arange(len(group.frames)).repeat(np.fromiter(map(len, group.routes), np.intp) // LINK.itemsize)
    picks = rows * reports.phasors.shape[1] + sources
    return np.array(group.starts)[rows] + columns, reports.phasors.take(picks), reports.quality.take(picks)


def _merged(picks: Sequence[tuple[Indices, Complexes, Flags]], count: int) -> tuple[Complexes, Flags]:
    """Where redundant streams fill one column, a good phasor wins over a doubtful one, and that over a missing one."""
    phasors, quality = np.full(count, np.nan, complex), np.full(count, _MISSING)
    good = []
    for columns, values, flags in picks:
        if flags.any():
            is_present, is_good = flags & _MISSING == 0, flags == 0
            phasors[columns[is_present]], quality[columns[is_present]] = values[is_present], flags[is_present]
            columns, values = columns[is_good], values[is_good]
        good.append((columns, values))
    for columns, values in good:
        phasors[columns], quality[columns] = values, 0
    return phasors, quality


def _read_switches(reports: Reports, row: int, wires: Wires, positions: bytearray) -> None:
    for each in wires.switches:
        if not int(reports.stat[row, each.station]) & STAT_DATA_ERROR:
            is_set = bool(int(reports.digitals[row, each.word]) >> each.bit & 1)
            positions[each.switch] = SWITCH_CLOSED if is_set == each.closed_when else SWITCH_OPEN
