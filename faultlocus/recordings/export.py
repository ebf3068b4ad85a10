"""An event's window as COMTRADE or CSV, and a list of events as CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from faultlocus.algorithms.window import Window
from faultlocus.events import Event, rfc3339
from faultlocus.grid.site import Channel, Site
from faultlocus.phasors import Block, Floats
from faultlocus.protocols.columns.labels import Column
from faultlocus.protocols.columns.window_mark import PARTS, window_mark
from faultlocus.protocols.comtrade import encode_cff

Cell = str | float | None
FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
EVENT_COLUMNS: dict[str, Callable[[Event], Cell]] = {
    "id": lambda event: event.id,
    "site": lambda event: event.site,
    "state": lambda event: event.state,
    "time": lambda event: rfc3339(event.time),
    "duration_ms": lambda event: event.duration_ms,
    "kind": lambda event: event.kind,
    "cause": lambda event: event.cause,
    "fault_type": lambda event: event.fault_type,
    "current_a": lambda event: event.current_a,
    "resistance_ohm": lambda event: event.resistance_ohm,
    "element": lambda event: event.location.element if event.location else None,
    "from_bus": lambda event: event.location.from_bus if event.location else None,
    "to_bus": lambda event: event.location.to_bus if event.location else None,
    "fraction": lambda event: event.location.fraction if event.location else None,
    "distance_m": lambda event: event.location.distance_m if event.location else None,
    "from_source_m": lambda event: event.location.from_source_m if event.location else None,
    "search": lambda event: " | ".join(
        f"{span.element} {span.from_fraction:.3f} to {span.to_fraction:.3f} p={span.probability:.3f}"
        for span in event.search
    ),
    "method": lambda event: event.method,
    "incident": lambda event: event.incident,
    "warnings": lambda event: " | ".join(event.warnings),
    "upstream_device": lambda event: event.location.upstream_device if event.location else None,
    "open_phases": lambda event: "".join(event.open_phases or ()),
    "fuse": lambda event: event.fuse,
    "arc_voltage_v": lambda event: event.arc_voltage_v,
    "rule": lambda event: event.rule,
}


def events_csv(events: Iterable[Event]) -> bytes:
    return spreadsheet_csv(
        [list(EVENT_COLUMNS), *([cell(event) for cell in EVENT_COLUMNS.values()] for event in events)]
    )


def sequence_block(window: Window) -> Block:
    """What to export of a window. A reclose is understood only with the earlier faults of its sequence."""
    timing = window.block.timing
    blocks = [each.block for each in (*window.earlier, window) if each.block.timing == timing]
    first, stop = min(block.first_report for block in blocks), max(block.next_report for block in blocks)
    whole = Block.of(timing, first, np.full((stop - first, window.block.phasors.shape[1]), np.nan, dtype=complex))
    for block in blocks:
        rows = slice(block.first_report - first, block.next_report - first)
        whole.phasors[rows], whole.quality[rows] = block.phasors, block.quality
    return whole


def window_comtrade(site: Site, block: Block) -> bytes:
    """One .cff file. Analysed with the same site file, it gives the same event."""
    start_s = block.timing.seconds(block.first_report)
    return encode_cff(site.name, window_mark(block.timing), _columns(site), block.timing, start_s, _values(site, block))


def window_csv(site: Site, block: Block) -> bytes:
    """A title, headings, and a row for each report. Analysed with the same site file, it gives the same event."""
    headings = [f"{column.name} [{column.unit}]" if column.unit else column.name for column in _columns(site)]
    rows: list[Sequence[Cell]] = [[window_mark(block.timing)], ["time", *headings]]
    for time_s, values in zip(block.times_s, _values(site, block).tolist(), strict=True):
        rows.append([rfc3339(datetime.fromtimestamp(time_s, UTC)), *values])
    return spreadsheet_csv(rows)


def exported_name(channel: Channel) -> str:
    """`STATION:NAME`, with nothing in it that a format or a spreadsheet would take for its own."""
    name = f"{channel.station}:{channel.source}" if channel.station else str(channel.source)
    plain = " ".join(re.sub(r'[,;|"\x00-\x1f]', " ", name).split())
    return plain if plain[:1].isalnum() else f"_{plain}"


def _columns(site: Site) -> list[Column]:
    columns = []
    for channel in site.channels:
        phase = {"pos": "+", "residual": "N"}.get(channel.phase, channel.phase)
        # COMTRADE's phase field has two letters, of which the second marks a magnitude or an angle.
        phases = (f"{phase}m", f"{phase}a", "") if len(phase) == 1 else (phase, phase, "")
        units = "A" if channel.is_current else "V", "deg", ""
        for part, unit, part_phase in zip(PARTS, units, phases, strict=True):
            columns.append(Column(exported_name(channel) + part, unit, part_phase, channel.element or channel.bus))
    return columns


def _values(site: Site, block: Block) -> Floats:
    """As the PMUs sent them: whoever reads the file applies the site's corrections again."""
    phasors = block.phasors / site.corrections
    return np.stack([np.abs(phasors), np.angle(phasors, deg=True), block.quality], axis=-1).reshape(len(block), -1)


def spreadsheet_csv(rows: Iterable[Sequence[Cell]]) -> bytes:
    """With a byte-order mark, without which Excel does not read UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows([_spreadsheet_cell(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _spreadsheet_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
        return ";".join(f"'{part}" if FORMULA_START.match(part) else part for part in cell.split(";"))
    return "" if cell is None or np.isnan(cell) else f"{cell:.9g}"
