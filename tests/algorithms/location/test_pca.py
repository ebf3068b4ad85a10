import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.papers.cases import FOLDER, detected_evidence, is_right, metered
from benchmarks.papers.gonzalez_rocha import matrix_is_right
from benchmarks.papers.ieee39 import MISTAKEN_TRIPS, Transmission
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.pca import PcaLocator, drift_free_deg
from faultlocus.cli.main import app
from faultlocus.phasors import Block
from faultlocus.simulators.frames import recording
from faultlocus.simulators.scenarios import FIELD, Fault, Switching
from tests.reference import reference

MESH = Path(__file__).parent / "data" / "mesh18.m"
# The faulted line, the end that opens first, and the line that trips by mistake.
TRIPS = (("4-5", "4", "4-13"), ("9-14", "9", "9-10"), ("2-3", "2", "2-11"))


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    return Transmission(MESH, tmp_path_factory.mktemp("mesh"), {15: 0.03, 16: 0.045, 17: 0.05, 18: 0.04})


def locate(system, run):
    return PcaLocator(system.grid).locate(detected_evidence(system.grid.site, run))


def without(system, run, bus):
    phasors = run.block.phasors.copy()
    phasors[:, [channel.bus == bus for channel in system.grid.site.channels]] = np.nan
    return replace(run, block=Block.of(run.block.timing, run.block.first_report, phasors))


def test_all_eleven_matrices_of_the_paper_give_their_answers():
    assert [matrix_is_right(path) for path in reference("papers/angle-matrices").glob("*.csv")] == [True] * 11


def test_the_papers_mistaken_trips_on_ieee39(tmp_path):
    ieee39 = Transmission(reference("feeders/ieee39/case39.m"), tmp_path)
    for trip in MISTAKEN_TRIPS:
        answer = locate(ieee39, ieee39.mistaken_trip(*trip))
        assert (answer.location.element, answer.details["also_opened"]) == (f"Line.{trip[0]}", [f"Line.{trip[2]}"])


def test_angles_lose_their_common_drift_and_their_wrapping():
    moved_deg = np.zeros((5, 10))
    moved_deg[1, 5:], moved_deg[3, 5:] = 4, -7
    angles_deg = np.array([[178], [177], [-179], [-176], [0]]) + 50 * np.arange(10) + moved_deg
    assert drift_free_deg(2e5 * np.exp(1j * np.radians(angles_deg))) == pytest.approx(moved_deg, abs=1e-9)


def test_a_line_has_no_distance(system):
    run = system.line_fault("5-6", 0.2, "ABC", replace(FIELD, demand=1))
    found = locate(system, run).location
    assert (found.element, found.distance_m, found.bus) == ("Line.5-6", None, None)


def test_a_bus_that_was_isolated(system):
    answer = locate(system, system.bus_fault("12"))
    assert (answer.location.bus, answer.details["dead_buses"]) == ("12", ["12"])


def test_a_failed_breaker_does_not_make_it_a_bus_fault(system):
    run = system.failed_breaker("2-3", "3")
    assert is_right(locate(system, run).location, run)


@pytest.mark.parametrize("trip", TRIPS, ids=lambda trip: trip[0])
def test_from_the_stream_to_the_event_with_a_neighbour_that_trips_by_mistake(system, trip, tmp_path):
    site, run = system.grid.site, system.mistaken_trip(*trip)
    (tmp_path / "site.yaml").write_text(site.model_dump_json(exclude_unset=True))
    (tmp_path / "stream.c37").write_bytes(recording(site, run.block, run.frequency_hz))
    words = ["analyze", str(tmp_path / "site.yaml"), str(tmp_path / "stream.c37"), "--json"]
    (event,) = map(json.loads, CliRunner().invoke(app, words, catch_exceptions=False).stdout.splitlines())

    assert (event["kind"], event["method"], event["location"]["element"]) == ("fault", "likelihood", f"Line.{trip[0]}")
    assert event["location"]["fraction"] == pytest.approx(run.truth.location.fraction, abs=0.02)
    pca = next(answer for answer in event["methods"] if answer["method"] == "pca")
    assert (pca["location"]["element"], pca["agrees"]) == (f"Line.{trip[0]}", True)
    assert pca["details"]["also_opened"] == [f"Line.{trip[2]}"]


@pytest.mark.parametrize("trip", TRIPS, ids=lambda trip: trip[0])
def test_two_lines_that_open_at_once_are_both_named_and_neither_chosen(system, trip):
    with pytest.raises(UnsuitableError, match="went out together") as refusal:
        locate(system, system.mistaken_trip(*trip, at_once=True))
    assert all(f"Line.{line}" in str(refusal.value) for line in trip[::2])


def test_a_trip_far_from_the_sag_is_not_the_fault(system):
    with pytest.raises(UnsuitableError, match="deepest sag at bus 4"):
        locate(system, system.simulator.run(Fault("Line.4-5", 0.1), Switching("Line.9-10", at_s=0.7)))


def test_a_fault_that_goes_out_by_itself_leaves_nothing_to_see(system):
    with pytest.raises(UnsuitableError, match="needs a trip"):
        locate(system, system.simulator.run(Fault("Line.4-5")))


def test_a_missing_pmu_matters_only_near_the_fault(system):
    run = system.line_fault("4-5")
    assert is_right(locate(system, without(system, run, "10")).location, run)
    with pytest.raises(UnsuitableError):
        locate(system, without(system, run, "5"))


def test_a_radial_network_is_refused():
    with pytest.raises(UnsuitableError, match="meshed"):
        PcaLocator(metered(FOLDER / "microgrid.dss"))
