"""Networks and arrays of phasors, turned into what the routes serve."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from faultlocus.algorithms.measurement.step import measure_step
from faultlocus.algorithms.window import Window
from faultlocus.analysis.incidents import start_s
from faultlocus.events import Event
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import EARTH, Element, Network
from faultlocus.grid.site import Channel, Site
from faultlocus.phasors import PHASES, Block, Complexes, Floats, Quality
from faultlocus.service.api.models.network import BranchView, BusView, DeviceView, NetworkView, PmuView, SwitchView
from faultlocus.service.api.models.phasors import LatestPhasor, LatestPhasors, Polar, QualityName, Rows, Trace, Traces
from faultlocus.service.console.layout import Layout

DECIMALS = 3
GENERATOR_KINDS = ("generator", "pvsystem", "storage")
WORST_FIRST: dict[Quality, QualityName] = {
    Quality.MISSING: "missing",
    Quality.CLIPPED: "clipped",
    Quality.UNSYNCHRONISED: "unsynchronised",
}


def network_view(grid: MeteredNetwork, layout: Layout) -> NetworkView:
    network = grid.network
    watched = {line.name for line in grid.watched_lines}
    branches = [
        BranchView(
            element=element.name,
            kind=element.kind,
            from_bus=element.buses[0],
            to_bus=far_bus,
            phases=_phases(network, element),
            length_m=None if element.length_m is None else round(element.length_m, DECIMALS),
            closed=element.closed,
            is_switch=element.is_switch,
            watched=element.name in watched,
        )
        for element in network.elements.values()
        for far_bus in dict.fromkeys(element.buses[1:])
        if far_bus != element.buses[0]
    ]
    stations = dict.fromkeys((channel.station, channel.bus) for channel in grid.site.channels)
    return NetworkView(
        site=grid.site.name,
        model=network.fingerprint,
        coordinates=layout.kind,
        buses=[BusView(name=bus, x=x, y=y, base_v=_base_v(network, bus)) for bus, (x, y) in layout.positions.items()],
        branches=branches,
        sources=[_device(network.element(source.element)) for source in network.sources],
        generators=[_device(element) for kind in GENERATOR_KINDS for element in network.of_kind(kind)],
        capacitors=[_device(element) for element in network.of_kind("capacitor")],
        pmus=[PmuView(station=station, bus=bus) for station, bus in stations],
        warnings=list(network.warnings),
        switching_devices=[
            SwitchView.model_validate(each, from_attributes=True) for each in network.switching_devices.values()
        ],
    )


def latest_phasors(site: Site, grid: MeteredNetwork | None, block: Block | None) -> LatestPhasors:
    """Each channel's newest value in the block: a slower PMU has none in the last row."""
    columns = np.arange(len(site.channels))
    phasors, flags = np.full(len(columns), complex("nan")), np.full(len(columns), Quality.MISSING, np.uint8)
    time = None
    if block and block.phasors.shape[1] == len(columns):
        rows = len(block) - 1 - np.argmax(np.isfinite(block.phasors[::-1]), axis=0)
        phasors, flags = block.phasors[rows, columns], block.quality[rows, columns]
        time = datetime.fromtimestamp(block.times_s[-1], UTC)
    channels = [
        LatestPhasor(**_channel(channel, grid), **dict(polar), quality=_quality(int(flag)))
        for channel, polar, flag in zip(site.channels, _polars(phasors), flags, strict=True)
    ]
    return LatestPhasors(site=site.name, time=time, channels=channels)


def traces(site: Site, grid: MeteredNetwork | None, event: Event, window: Window) -> Traces:
    block = window.block
    before: list[Polar | None] = [None] * len(site.channels)
    during = list(before)
    if window.during and window.before[1] > window.before[0]:
        # A second fault shares its window with the first, and is a later stage of it.
        stage = min(range(len(window.during)), key=lambda stage: abs(start_s(window, stage) - event.time.timestamp()))
        step = measure_step(site, window, stage)
        before, during = (
            [polar if usable else None for polar, usable in zip(_polars(phasors), step.usable, strict=True)]
            for phasors in (step.before, step.during)
        )
    magnitudes, angles_deg = np.abs(block.phasors), np.angle(block.phasors, deg=True)
    return Traces(
        event=event.id,
        rate_hz=block.timing.rate_hz,
        times_ms=np.round((block.times_s - event.time.timestamp()) * 1000, 2).tolist(),
        before=_rows(window.before),
        during=[_rows(rows) for rows in window.during],
        after=_rows(window.after) if window.after else None,
        channels=[
            Trace(
                **_channel(channel, grid),
                magnitudes=_numbers(magnitudes[:, column]),
                angles_deg=_numbers(angles_deg[:, column]),
                quality=block.quality[:, column].tolist(),
                before=before[column],
                during=during[column],
            )
            for column, channel in enumerate(site.channels)
        ],
    )


def _channel(channel: Channel, grid: MeteredNetwork | None) -> dict[str, Any]:
    has_bus = grid is not None and channel.bus in grid.network.bus_nodes
    return {name: getattr(channel, name) for name in ("label", "station", "bus", "element", "phase")} | {
        "unit": "A" if channel.is_current else "V",
        "base_v": _base_v(grid.network, channel.bus) if grid and has_bus else None,
    }


def _base_v(network: Network, bus: str) -> float:
    return round(float(network.node_base_v[next(iter(network.bus_nodes[bus].values()))]), 1)


def _phases(network: Network, element: Element) -> str:
    conductors = {int(network.node_conductors[node]) for node in element.nodes[0] if node != EARTH}
    return "".join(phase for conductor, phase in enumerate(PHASES, 1) if conductor in conductors)


def _device(element: Element) -> DeviceView:
    return DeviceView(element=element.name, bus=element.buses[0], closed=element.closed)


def _quality(flags: int) -> QualityName:
    return next((name for flag, name in WORST_FIRST.items() if flags & flag), "good")


def _polars(phasors: Complexes) -> list[Polar]:
    pairs = zip(_numbers(np.abs(phasors)), _numbers(np.angle(phasors, deg=True)), strict=True)
    return [Polar(magnitude=magnitude, angle_deg=angle_deg) for magnitude, angle_deg in pairs]


def _numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.round(values, DECIMALS).tolist()]


def _rows(rows: tuple[int, int]) -> Rows:
    return Rows(start=rows[0], stop=rows[1])
