from pathlib import Path

import numpy as np
import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.phasors import Block
from faultlocus.simulators.frames import recording, stream_feeds
from faultlocus.simulators.scenarios import DEMO_SITE, FIELD, ClockJump, Fault, MissingData, Simulator
from tests.recordings.samples import read_blocks
from tests.simulators.sites import variant

EXAMPLES = sorted((Path(__file__).parents[2] / "config" / "sites").glob("*.yaml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_site_loads(path):
    site = load_site(path)
    assert site.name == path.stem
    assert site.network is None or load_grid(site).watched_lines


@pytest.mark.parametrize("path", [DEMO_SITE, *(p for p in EXAMPLES if p.stem in ("concentrator", "mixed-pmus"))])
def test_a_recording_reads_back_as_the_block_that_it_was_made_from(path, tmp_path):
    simulator = Simulator.of(path)
    flaws = MissingData("BATTERY", at_s=0.1, duration_s=0.05), ClockJump("SUBSTATION", at_s=1, flagged=True)
    run = simulator.run(Fault("Line.m5"), *flaws, conditions=FIELD)
    (tmp_path / "case.c37").write_bytes(recording(simulator.site, run.block, run.frequency_hz))
    read = Block.join(list(read_blocks(simulator.site, [tmp_path / "case.c37"])))
    assert (read.timing, read.first_report) == (run.block.timing, run.block.first_report)
    np.testing.assert_allclose(read.phasors, run.block.phasors, rtol=1e-5)
    np.testing.assert_array_equal(read.quality, run.block.quality)


def test_stations_go_to_their_namesakes_and_are_otherwise_dealt_out(demo):
    streams = [{"name": name, "url": "tcp://127.0.0.1:1", "idcode": 1} for name in ("one", "Mill", "two", "spare")]
    streams[-1]["redundant"] = True
    feeds = stream_feeds(variant(demo, streams=streams).site, demo.estimator.timing)
    carried = [" ".join(station.name for station in feed.configuration.stations) for feed in feeds]
    assert carried[:3] == ["SUBSTATION SOLAR DAIRY", "MILL", "RECLOSER BATTERY"]
    assert len(carried[3].split()) == 6


def test_an_absent_pmu_sends_nothing(demo):
    run = demo.run(MissingData("MILL", duration_s=0.1))
    sent = [sum(map(bool, feed.encode(run.block, 60))) for feed in stream_feeds(demo.site, run.block.timing)]
    assert [len(run.block) - count for count in sent] == [0, 0, 0, 12, 0, 0]


def test_a_name_that_no_frame_can_carry_is_refused(demo):
    simulator = variant(demo, measurements=[{"voltage": "m1", "channels": {"A": "a name that is too long"}}])
    with pytest.raises(InputError, match="does not fit"):
        recording(simulator.site, simulator.run().block, 60)
