"""The network model: its state, its paths, and the channels placed on it."""

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.grid.devices import DeviceBranch, Devices
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.network_state import NetworkState
from faultlocus.simulators.scenarios import Simulator


@pytest.fixture(scope="module")
def grid():
    return Simulator.of().grid


def test_a_location_counts_from_its_bus_and_from_the_source(grid):
    location = grid.topology.locate(grid.network.element("LINE.N2"), 0.25)
    assert (location.element, location.from_bus, location.to_bus) == ("Line.n2", "n1", "n2")
    assert location.distance_m == 130
    assert location.from_source_m == 520 + 538 + 550 + 510 + 130
    assert location.upstream_device == "Line.n1"


def test_distances_follow_the_switches(grid):
    ends = ("Line.n5", 1), ("Line.q3", 1)
    looped = grid.with_state(NetworkState(switches={"line.TIE": True}))
    assert (grid.topology.is_radial, looped.topology.is_radial) == (True, False)
    assert grid.topology.apart_m(*ends) == pytest.approx(2670 + 2592 + 1454)
    assert looped.topology.apart_m(*ends) == pytest.approx(0, abs=1e-3)


def test_a_told_tap_sets_the_open_circuit_ratio(grid):
    regulator = grid.network.with_state(NetworkState(taps={"Transformer.reg_a": 8})).element("Transformer.reg_a")
    assert abs(regulator.admittance_s[2, 0] / regulator.admittance_s[2, 2]) == pytest.approx(1.05, rel=1e-4)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"switches": {"Line.tei": True}}, "Did you mean 'Line.tie'"),
        ({"taps": {"Transformer.reg_a": 17}}, "outside its range"),
        ({"taps": {"Transformer.mill": 1}}, "no regulated transformer"),
        ({"capacitors": {"Line.m2": True}}, "not a capacitor"),
    ],
)
def test_an_impossible_state_is_refused(grid, state, message):
    with pytest.raises(InputError, match=message):
        grid.with_state(NetworkState(**state))


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        ({"voltage": "m133", "channels": {"A": 1}}, "no bus 'm133'. Did you mean 'm13'"),
        ({"voltage": "a1", "channels": {"B": 1}}, "bus 'a1' has no phase B"),
        ({"current": "Line.m2", "at": "m5", "channels": {"A": 1}}, "not at bus 'm5', but at m1 and m2"),
    ],
)
def test_a_measurement_that_the_model_has_no_place_for_is_refused(grid, measurement, message):
    with pytest.raises(InputError, match=rf"measurements\[0\].*{message}"):
        MeteredNetwork(Site(version=1, name="wrong", measurements=[measurement]), grid.network)


@pytest.mark.parametrize(
    ("law", "pu", "current_a"),
    [
        ({}, 1.0, 10),
        ({}, 0.96, 10 / 0.96),
        ({}, 0.4, 4),
        ({}, 1.1, 10 * 1.1 / 1.05**2),
        ({"holds_current": True, "min_pu": 0.8}, 0.3, 12.5),
    ],
)
def test_a_constant_power_device_follows_its_law(law, pu, current_a):
    exponents = {"active_exponent": 0, "reactive_exponent": 0, "limit_exponent": 0}
    devices = Devices.of([DeviceBranch("Load.one", 0, -1, 1000, 100, **exponents, **law)])
    assert abs(devices.admittance_s(np.array([100 * pu]))[0]) * 100 * pu == pytest.approx(current_a)


def test_the_devices_upstream_of_a_point_have_their_own_names_and_ends(grid):
    devices = grid.topology.upstream_devices(grid.network.element("Line.n2"), 0.25)
    assert [(each.name, each.kind, each.element, each.bus) for each in devices] == [
        ("Recloser.n1", "recloser", "Line.n1", "m4"),
        ("Line.breaker", "switch", "Line.breaker", "sub"),
    ]


@pytest.mark.parametrize("name", ["recloser.M8", "Line.m8"])
def test_a_device_opens_by_its_own_name_or_its_elements(grid, name):
    opened = grid.network.with_state(NetworkState(switches={name: False}))
    assert not opened.element("Line.m8").closed and not opened.switching_devices["recloser.m8"].closed
    assert opened.with_state(NetworkState(switches={"Recloser.m8": True})).element("Line.m8").closed
