"""Time-current curves as SVG: a panel for each setting group, on logarithmic axes."""

import math
from collections.abc import Sequence
from itertools import cycle
from textwrap import shorten
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from faultlocus.algorithms.protection.curves import MIN_MULTIPLE
from faultlocus.algorithms.protection.groups import SettingGroup
from faultlocus.algorithms.protection.task import Task

LEFT, TOP, WIDTH, HEIGHT = 64, 56, 620, 400  # of the axes in a panel, in pixels
LEGEND_WIDTH, LEGEND_ROWS, BOTTOM = 230, 20, 52
TIME_DECADES = (-2, 2)
# Okabe and Ito's colours, which the colour-blind can tell apart. Dashes tell apart the relays beyond them.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("none", "8 3", "2 3", "8 3 2 3")


def time_current_svg(task: Task, groups: Sequence[SettingGroup]) -> bytes:
    width = LEFT + WIDTH + LEGEND_WIDTH * math.ceil(len(task.relays) / LEGEND_ROWS) + 16
    panel_height = TOP + HEIGHT + BOTTOM
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {panel_height * len(groups)}")
    svg.set("width", str(width))
    svg.set("style", "font: 13px sans-serif; background: white")
    for number, group in enumerate(groups):
        _Panel(_add(svg, "g", transform=f"translate({LEFT} {TOP + number * panel_height})"), task).draw(group)
    return bytes(tostring(svg, encoding="utf-8", xml_declaration=True))


class _Panel:
    def __init__(self, parent: Element, task: Task) -> None:
        self._parent, self._task = parent, task
        pickups_a = [relay.pickup_a for relay in task.relays.values()]
        faults_a = [max(duty.main_a, duty.backup_a or 0) for duties in task.duties.values() for duty in duties]
        self._decades = (
            math.floor(math.log10(min(pickups_a))),
            math.ceil(math.log10(max(*faults_a, 2 * max(pickups_a), 1))),
        )

    def draw(self, group: SettingGroup) -> None:
        title = shorten(f"Group {group.group}: {', '.join(group.scenarios)}", 100, placeholder=" …")
        _add(self._parent, "text", title, y=-32, font_weight="bold")
        _add(self._parent, "text", "● as main relay   ○ as backup", y=-12, fill="#555", style="white-space: pre")
        self._draw_axes()
        styles = cycle((colour, dash) for dash in DASHES for colour in COLOURS)
        for number, (relay, (colour, dash)) in enumerate(zip(self._task.relays, styles, strict=False)):
            layer = _add(self._parent, "g", stroke=colour, stroke_width=1.6)
            self._draw_relay(layer, group, relay, colour, dash)
            x, y = WIDTH + 16 + LEGEND_WIDTH * (number // LEGEND_ROWS), 8 + 20 * (number % LEGEND_ROWS)
            _add(layer, "path", d=f"M{x} {y}h26", stroke_dasharray=dash)
            label = f"{relay}: dial {group.dials[relay]:g}, {group.pickups_a[relay]:g} A"
            _add(layer, "text", label, x=x + 32, y=y + 4, stroke="none")

    def _draw_relay(self, layer: Element, group: SettingGroup, relay: str, colour: str, dash: str) -> None:
        characteristic = self._task.relays[relay]

        def points(currents_a: Sequence[float]) -> list[tuple[float, float]]:
            times_s = [group.dials[relay] * characteristic.seconds_per_dial(current_a) for current_a in currents_a]
            shown = [10 ** TIME_DECADES[0] <= time_s <= 10 ** TIME_DECADES[1] for time_s in times_s]
            return [(self._x(a), _y(s)) for a, s, is_shown in zip(currents_a, times_s, shown, strict=True) if is_shown]

        above = np.geomspace(MIN_MULTIPLE - 1, 10 ** self._decades[1] / characteristic.pickup_a - 1, 120)
        curve = " ".join(f"{x},{y}" for x, y in points((characteristic.pickup_a * (1 + above)).tolist()))
        _add(layer, "polyline", points=curve, fill="none", stroke_dasharray=dash)
        duties = [duty for scenario in group.scenarios for duty in self._task.duties[scenario]]
        as_main = sorted({duty.main_a for duty in duties if duty.main == relay})
        as_backup = sorted({duty.backup_a or 0 for duty in duties if duty.backup == relay})
        for currents_a, fill in ((as_backup, "white"), (as_main, colour)):
            for x, y in points(currents_a):
                _add(layer, "circle", cx=x, cy=y, r=3.2, fill=fill)

    def _draw_axes(self) -> None:
        for current_a, is_decade in _ticks(self._decades):
            x = self._x(current_a)
            _add(self._parent, "path", d=f"M{x} 0V{HEIGHT}", stroke="#aaa" if is_decade else "#eee")
            if is_decade:
                _add(self._parent, "text", f"{current_a:g}", x=x, y=HEIGHT + 18, text_anchor="middle")
        for time_s, is_decade in _ticks(TIME_DECADES):
            _add(self._parent, "path", d=f"M0 {_y(time_s)}H{WIDTH}", stroke="#aaa" if is_decade else "#eee")
            if is_decade:
                _add(self._parent, "text", f"{time_s:g}", x=-6, y=_y(time_s) + 4, text_anchor="end")
        _add(self._parent, "text", "Current (A)", x=WIDTH / 2, y=HEIGHT + 38, text_anchor="middle")
        _add(
            self._parent, "text", "Time (s)", transform=f"translate(-44 {HEIGHT / 2}) rotate(-90)", text_anchor="middle"
        )

    def _x(self, current_a: float) -> float:
        return round(float(np.interp(math.log10(current_a), self._decades, (0, WIDTH))), 1)


def _y(time_s: float) -> float:
    return round(float(np.interp(math.log10(time_s), TIME_DECADES, (HEIGHT, 0))), 1)


def _ticks(decades: tuple[int, int]) -> list[tuple[float, bool]]:
    within = [(digit * 10.0**decade, digit == 1) for decade in range(*decades) for digit in range(1, 10)]
    return [*within, (10.0 ** decades[1], True)]


def _add(parent: Element, tag: str, text: str = "", **attributes: float | str) -> Element:
    element = SubElement(parent, tag, {name.replace("_", "-"): str(value) for name, value in attributes.items()})
    element.text = "".join(filter(str.isprintable, text))  # XML cannot hold control characters
    return element
