"""One simulated utility's history, through the command. OpenDSS and the simulator's own errors are the truth."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import faultlocus
from benchmarks.calibration import history, write_findings, write_recording
from faultlocus.algorithms.commissioning.check import check_data
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.window import Window
from faultlocus.cli.main import app
from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.network_state import NetworkState
from faultlocus.service.archive.records import Changes, Sample, StoredWindow
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from faultlocus.service.archive.store import Store
from faultlocus.service.packing import pack_window
from faultlocus.simulators.feeders import RURAL_SITE
from faultlocus.simulators.scenarios import FAULTS, Fault, Simulator, utility

CONDITIONS = replace(utility(2, wrong_phases=0.3), transients=False)
SAMPLES, RANDOM_FAULTS, WRONG_BY_M = 16, 8, 1500


def calibrate(*words):
    return CliRunner().invoke(app, ["calibrate", *map(str, words)], catch_exceptions=False)


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    """Every fault is confirmed. One is on a lateral of another phase, and one finding is wrong."""
    folder, simulator, rng = tmp_path_factory.mktemp("learnt"), Simulator.of(RURAL_SITE), np.random.default_rng(1)
    for source in (RURAL_SITE, RURAL_SITE.with_suffix(".dss")):
        shutil.copy(source, folder)
    site_file, network = folder / RURAL_SITE.name, simulator.grid.network
    steady = list(history(simulator, CONDITIONS, [None] * SAMPLES))
    moved = network.element(next(iter(steady[0].errors.phases)))
    modelled_phase = "ABC"[network.node_conductors[moved.nodes[0, 0]] - 1]
    faults = [Fault("Line.t4", 0.1, "BC", 1), Fault(moved.name, 0.7, f"{modelled_phase}G", 1)]
    faults += [FAULTS["steady"](simulator.grid, rng) for _ in range(RANDOM_FAULTS)]
    faulted = list(history(simulator, CONDITIONS, faults, SAMPLES))
    wrong, *right = [run.truth for run in faulted]
    place = wrong.location.model_copy(update={"distance_m": wrong.location.distance_m + WRONG_BY_M})
    found = write_findings(folder / "found.csv", network, [wrong.model_copy(update={"location": place}), *right], rng)
    data = write_recording(folder / "history.c37", simulator.site, steady + faulted)
    done = calibrate(site_file, data, "--confirmed", found, "-o", folder / "new" / "site.yaml", "--json")
    return SimpleNamespace(
        folder=folder,
        simulator=simulator,
        steady=steady,
        moved=moved.name,
        site_file=site_file,
        new_site=folder / "new" / "site.yaml",
        report=json.loads(done.stdout),
    )


def test_later_faults_are_located_more_closely_and_stay_in_their_searches(learnt, tmp_path):
    simulator, rng = learnt.simulator, np.random.default_rng(2)
    runs = list(history(simulator, CONDITIONS, [FAULTS["steady"](simulator.grid, rng) for _ in range(10)], 100))
    data = write_recording(tmp_path / "later.c37", simulator.site, runs)
    before, after = (faultlocus.analyze(site, data) for site in (learnt.site_file, learnt.new_site))
    search_m = [
        np.median([sum(span.length_m for span in each.search) for each in events]) for events in (before, after)
    ]
    assert search_m[1] < 0.75 * search_m[0]
    for run, event in zip(runs, after, strict=True):
        place = run.truth.location
        assert any(
            span.element == place.element and span.from_fraction <= place.fraction <= span.to_fraction
            for span in event.search
        )


def test_the_learnt_gains_are_the_true_ones_within_their_stated_errors(learnt):
    gains = dict(zip((each.label for each in learnt.simulator.site.channels), learnt.steady[0].gains, strict=True))
    true = {"ratio error": lambda gain: 100 * (abs(gain) - 1), "phase error": lambda gain: np.angle(gain, deg=True)}
    changes = [each for each in learnt.report["changes"] if each["quantity"] in true]
    sigmas = [(each["amount"] - true[each["quantity"]](gains[each["subject"]])) / each["sd"] for each in changes]
    assert len(sigmas) >= 5
    assert np.abs(sigmas).max() < 3


def test_a_wrong_finding_is_named_and_left_out(learnt):
    outcomes = learnt.report["leave_one_out"]
    assert [each["finding_used"] for each in outcomes] == [False] + [True] * (RANDOM_FAULTS + 1)
    assert outcomes[0]["after"]["error_m"] == pytest.approx(WRONG_BY_M, abs=200)
    assert any("on Line.t4 contradicts the data" in each for each in learnt.report["warnings"])


def test_a_lateral_is_moved_to_the_phase_on_which_it_was_found(learnt):
    true_phases = learnt.steady[0].errors.phases
    assert learnt.moved in learnt.report["phases"]
    assert all(true_phases[line.lower()] == phase for line, phase in learnt.report["phases"].items())
    lines = Model(load_grid(load_site(learnt.new_site))).lines
    has_phase = lines.has_phase[[line.name for line in lines.elements].index(learnt.moved)]
    assert has_phase.tolist() == [phase == true_phases[learnt.moved.lower()] for phase in "ABC"]


def test_the_status_tells_of_drift_and_only_of_that(learnt):
    site = load_site(learnt.new_site)
    grid, blocks = load_grid(site), [run.block for run in history(learnt.simulator, CONDITIONS, [None] * 3, 200)]
    assert [check_data(site, grid, block) for block in blocks] == [[]] * 3
    # A VT that is replaced by one of the same class.
    replaced = np.where([each.label == "END/VB" for each in site.channels], 1.012, 1)
    block = replace(blocks[0], phasors=blocks[0].phasors * replaced)
    (finding,) = check_data(site, grid, block)
    assert (finding.kind, "most at END/VB" in finding.message) == ("drift", True)
    assert check_data(learnt.simulator.site, learnt.simulator.grid, block) == []


def test_it_outlives_a_switching_and_an_edit_and_names_what_changed(learnt, tmp_path):
    shutil.copytree(learnt.folder, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "rural.dss").open("a") as model:
        model.write("\nEdit Line.t4 length=1\nNew Load.added bus1=t2 kv=24.9 kw=10\n")

    def means(grid):
        model = Model(grid)
        return dict(
            zip([each.name for each in model.lines.elements], model.learnt.mean[model.static.line], strict=True)
        )

    original, edited = (load_grid(load_site(each / "new" / "site.yaml")) for each in (learnt.folder, tmp_path))
    assert means(original)["Line.t4"] != 0
    assert means(edited) == means(original) | {"Line.t4": 0}
    assert edited.calibration.outdated(edited.site, edited.network) == ["line.t4"]
    switched = means(original.with_state(NetworkState(switches={"Line.t17": False})))
    assert switched["Line.t4"] == means(original)["Line.t4"]
    assert "line.t4" in CliRunner().invoke(app, ["check", str(tmp_path / "new" / "site.yaml")]).stderr


def test_a_data_folder_is_read_with_the_state_of_each_hour(learnt, tmp_path):
    site = learnt.simulator.site
    with closing(open_for_writing(tmp_path / ARCHIVE_NAME)) as connection:
        for hour, run in enumerate(learnt.steady[:4]):
            packed = pack_window(Window(run.block[:24], run.block.times_s[0], "final", (0, 24), ()))
            state = NetworkState(taps=run.state.taps, switches={"Line.gone": True} if hour == 3 else {})
            sample = Sample(site.name, hour, StoredWindow(packed, site.model_dump_json()), state)
            Store(connection).save(Changes(samples={site.name: sample}))
    done = calibrate(learnt.site_file, tmp_path, "-o", tmp_path / "site.yaml")
    assert "Learnt from 3 steady samples and 0 faults" in done.stdout
    assert "no element 'Line.gone'" in done.stderr
    assert load_site(tmp_path / "site.yaml").measurements == site.measurements


def test_nothing_is_overwritten(learnt):
    for output in (learnt.site_file, learnt.new_site, learnt.new_site.with_suffix(".yml")):
        with pytest.raises(InputError, match="never overwritten"):
            calibrate(learnt.site_file, learnt.folder / "history.c37", "-o", output)


def test_a_damaged_newer_or_missing_calibration_is_refused(learnt, tmp_path, monkeypatch):
    shutil.copytree(learnt.folder, tmp_path, dirs_exist_ok=True)
    site = load_site(tmp_path / "new" / "site.yaml")
    with monkeypatch.context() as patch:
        patch.setattr("faultlocus.grid.calibration.CALIBRATION_VERSION", 0)
        with pytest.raises(InputError, match="has version 1, and this release reads version 0"):
            load_grid(site)
    whole = site.calibration.read_bytes()
    for damaged in (b"", b"text", whole[:-100], whole[:500] + bytes(100) + whole[600:]):
        site.calibration.write_bytes(damaged)
        with pytest.raises(InputError, match=r"site\.calibration\.npz: this is damaged"):
            load_grid(site)
    site.calibration.unlink()
    with pytest.raises(InputError, match="cannot read the calibration"):
        load_grid(site)
