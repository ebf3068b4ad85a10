"""Line-to-line and residual channels, from OpenDSS's node voltages to the located event."""

import numpy as np
import pytest

from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.recordings.export import window_comtrade
from faultlocus.simulators.conditions import FIELD
from faultlocus.simulators.scenarios import DEMO_SITE, Fault, Simulator
from tests.recordings.samples import analyze


def demo_with(voltages, currents):
    demo, measurements = load_site(DEMO_SITE), []
    for each in demo.measurements:
        letter, keys = ("V", voltages) if each.voltage else ("I", currents)
        channels = {key: letter + key for key in keys.split()}
        measurements.append(each.model_dump(exclude_defaults=True) | {"channels": channels})
    return Site(version=1, name="connections", network=demo.network, measurements=measurements)


def located(folder, site, fault_type):
    """The one event, checked for its type and place."""
    run = Simulator(load_grid(site)).run(Fault("Line.m5", 0.4, fault_type, 1.0), conditions=FIELD)
    (folder / "fault.cff").write_bytes(window_comtrade(site, run.block))
    (event,) = analyze(site, [folder / "fault.cff"])
    assert (event.kind, event.fault_type) == ("fault", fault_type)
    assert any(span.element == "Line.m5" and span.from_fraction <= 0.4 <= span.to_fraction for span in event.search)
    return event


def test_a_channel_reads_its_sum_of_the_phases():
    grid = load_grid(demo_with("A B C AB BC CA residual", "A B C residual"))
    readings = grid.readout @ np.random.default_rng(0).normal(size=grid.network.node_count)
    va, vb, vc, *between, residual_v, ia, ib, ic, residual_a = readings[:11]
    assert [*between, residual_v, residual_a] == pytest.approx([va - vb, vb - vc, vc - va, va + vb + vc, ia + ib + ic])


@pytest.mark.parametrize(
    ("voltages", "currents", "fault_type"),
    [
        ("AB BC", "A B C", "AG"),
        ("AB BC residual", "A C residual", "BG"),
        ("A B C residual", "A B C residual", "BC"),
    ],
)
def test_a_fault_is_located_under_field_errors(tmp_path, voltages, currents, fault_type):
    event = located(tmp_path, demo_with(voltages, currents), fault_type)
    assert (event.warnings, event.excluded) == ([], [])


def test_residual_cts_alone_serve_for_an_earth_fault(tmp_path):
    assert not located(tmp_path, demo_with("A B C", "residual"), "AG").excluded
