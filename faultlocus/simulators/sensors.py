"""The CTs and VTs behind a site's channels."""

from dataclasses import dataclass, replace

import numpy as np

from faultlocus.errors import InputError, suggestion
from faultlocus.grid.binding import same_name
from faultlocus.grid.site import LINE_TO_LINE, Site
from faultlocus.phasors import PHASES, Bools, Complexes

# The phase error limits of IEC 61869, in minutes of arc for each per cent of accuracy class.
CT_MINUTES_PER_CLASS = 60
VT_MINUTES_PER_CLASS = 40


@dataclass(frozen=True)
class Sensor:
    """One phase of the voltage of `bus`, or of the current from `bus` into `element`."""

    station: str
    bus: str
    element: str | None
    conductor: int  # 1, 2 and 3 are phases A, B and C
    accuracy_class: float
    between: str = ""  # the two phases of a line-to-line VT, whose two sensors share one error


class Sensors:
    """A phase channel has one sensor, and a channel of several phases one for each."""

    def __init__(self, site: Site) -> None:
        self.site = site
        rows: dict[Sensor, Complexes] = {}
        for column, channel in enumerate(site.channels):
            for phase, weight in channel.phase_weights.items():
                conductor = PHASES.index(phase) + 1
                place = channel.station or "", channel.bus, channel.element, conductor
                sensor = Sensor(*place, channel.accuracy_class, channel.phase if channel.phase in LINE_TO_LINE else "")
                rows.setdefault(sensor, np.zeros(len(site.channels), complex))[column] = weight
        self.all = tuple(rows)
        self.to_channels: Complexes = np.array(list(rows.values()))  # [sensor, channel]
        self.is_current: Bools = np.array([sensor.element is not None for sensor in self.all])
        self.stations = list(dict.fromkeys(sensor.station for sensor in self.all))

    def of_station(self, station: str) -> Bools:
        """[sensor]: which belong to a station."""
        chosen = np.array([same_name(sensor.station, station) for sensor in self.all])
        if not chosen.any():
            raise InputError(f"site {self.site.name} has no station {station!r}.{suggestion(station, self.stations)}")
        return chosen

    def channels_of(self, sensors: Bools) -> Bools:
        """[channel]: which depend on any of these sensors."""
        return np.asarray(self.to_channels[sensors].any(axis=0))

    def class_errors(self, rng: np.random.Generator) -> Complexes:
        """[sensor]: gains whose ratio and phase errors lie evenly within each sensor's accuracy class."""
        classes = np.array([sensor.accuracy_class for sensor in self.all])
        firsts: dict[Sensor, int] = {}
        own = [firsts.setdefault(replace(s, conductor=0) if s.between else s, n) for n, s in enumerate(self.all)]
        ratio, phase = rng.uniform(-1, 1, (2, len(classes)))[:, own] * classes
        minutes = phase * np.where(self.is_current, CT_MINUTES_PER_CLASS, VT_MINUTES_PER_CLASS)
        return np.asarray((1 + ratio / 100) * np.exp(1j * np.radians(minutes / 60)))
