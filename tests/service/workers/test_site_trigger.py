from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from faultlocus.algorithms.detection import Trigger
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.broker.checkpoints import Checkpoint
from faultlocus.service.broker.frames import SWITCH_CLOSED, SWITCH_OPEN, SWITCH_UNKNOWN, entry_order
from faultlocus.service.workers.site_trigger import HISTORY_S, SiteTrigger
from tests.service.scripted_pmus import FAULTS, script
from tests.service.slots import runs_of

RATE = 120
INCEPTION_ROW = 72


@cache
def played(*faults):
    site, blocks = script()
    return site, Block.join([blocks[fault] for fault in faults])


def name(window):
    return round(window.first_dated_s * 1000), window.state, window.is_early


def names(cuts):
    return [name(cut.window) for cut in cuts]


def take_over(site, watched, cuts, runs, **more):
    """A new trigger from what Redis would hold, and the runs that it would be given."""
    checkpoint = Checkpoint.model_validate_json(watched.checkpoint().model_dump_json())
    latest = {cut.onset.inception_s: cut.window for cut in cuts}
    unfinished = [window for window in latest.values() if window.state == "provisional"]
    rewind = int(checkpoint.rewind.partition("-")[0])
    return SiteTrigger(site, checkpoint, unfinished, **more), [
        run for run in runs if entry_order(run.entry_id)[0] > rewind
    ]


def test_live_windows_are_those_of_the_trigger_alone():
    site, block = played(None, *FAULTS)
    watched = SiteTrigger(site, Checkpoint())
    cuts = [cut for run in runs_of(site, block) for cut in watched.feed([run])]
    assert names(cuts) == [name(window) for window in Trigger(site).feed(block)]
    assert len(cuts) == 9  # early, provisional and final


@pytest.mark.parametrize("row", [0, 60, 73, 74, 75, 78, 84, 90, 96, 100, 110])
def test_a_takeover_at_any_moment_gives_each_window_once(row):
    seconds = round(HISTORY_S) + 2  # so that the replay begins at the same moment of an earlier fault
    site, block = played(*(FAULTS * 5)[: seconds + 2])
    runs = runs_of(site, block)
    first = SiteTrigger(site, Checkpoint())
    cuts = first.feed(runs[: seconds * RATE + row])
    second, replayed = take_over(site, first, cuts, runs)
    cuts += [cut for start in range(0, len(replayed), 240) for cut in second.feed(replayed[start : start + 240])]
    assert names(cuts) == names(SiteTrigger(site, Checkpoint()).feed(runs))
    assert second.checkpoint().gaps == []


def test_a_rebuilt_trigger_that_dates_the_fault_differently_keeps_its_id():
    class Later(Trigger):
        def feed(self, block):
            return [replace(window, inception_s=window.inception_s + 0.004) for window in super().feed(block)]

    site, block = played(FAULTS[0])
    runs, first = runs_of(site, block), SiteTrigger(site, Checkpoint())
    cuts = first.feed(runs[:80])
    second, replayed = take_over(site, first, cuts, runs, new_trigger=Later)
    assert names(second.feed(replayed)) == [(name(cuts[0].window)[0], "final", False)]


@pytest.mark.parametrize("is_silent", [True, False])
def test_a_provisional_window_becomes_final_even_if_its_slots_are_gone(is_silent):
    site, block = played(FAULTS[0], *[None] * 9)
    runs, first = runs_of(site, block), SiteTrigger(site, Checkpoint())
    _, provisional = first.feed(runs[:80])
    second, _ = take_over(site, first, [provisional], runs)
    cuts = second.flush() if is_silent else second.feed(runs[2 * RATE :])
    assert names(cuts) == [(name(provisional.window)[0], "final", False)]


def test_a_gap_is_recorded_also_across_a_takeover():
    site, block = played(*[None] * 4)
    runs, first = runs_of(site, block), SiteTrigger(site, Checkpoint())
    first.feed(runs[:60] + runs[120:180])
    second, _ = take_over(site, first, [], runs)
    second.feed(runs[:60] + runs[120:180] + runs[420:])
    report = second.report(True, 0)
    assert [(gap.end - gap.start).total_seconds() for gap in report.gaps] == pytest.approx([0.5, 2], abs=0.01)
    assert report.unseen_s == pytest.approx(2.5, abs=0.02)


def stepped(site, block, row, step, turn=1):
    """The runs of a block whose clock steps by so many reports before a row."""
    rest = block[row:]
    moved = replace(rest, first_report=rest.first_report + step, phasors=rest.phasors * turn)
    return runs_of(site, block[:row], slots=6) + runs_of(site, moved, slots=6, first_id=rest.first_report)


@pytest.mark.parametrize("step_s", [-1, -3600, 3600])
def test_a_fault_just_after_the_clock_steps_by_whole_seconds_is_seen_as_without_the_step(step_s):
    site, block = played(None, FAULTS[0])
    watched = SiteTrigger(site, Checkpoint())
    cuts = watched.feed(stepped(site, block, RATE + INCEPTION_ROW - 6, step_s * RATE))
    plain = SiteTrigger(site, Checkpoint()).feed(runs_of(site, block))
    assert [cut.window.state for cut in cuts] == ["provisional", "provisional", "final"]
    for cut, expected in zip(cuts, plain, strict=True):
        assert cut.window.inception_s == pytest.approx(expected.window.inception_s + step_s, abs=1e-4)
        assert cut.window.block.first_report == expected.window.block.first_report + step_s * RATE
    assert watched.checkpoint().gaps == []


@pytest.mark.parametrize(("step", "turn"), [(-77, 1), (-RATE, 1j), (10**9 + 7, 1)])
def test_any_other_step_of_the_clock_is_a_gap_as_long_as_the_trigger_relearns(step, turn):
    site, block = played(None, FAULTS[0])
    watched = SiteTrigger(site, Checkpoint())
    cuts = watched.feed(stepped(site, block, RATE, step, turn))
    fault_s = block.timing.seconds(block.first_report + RATE + INCEPTION_ROW + step)
    assert [cut.window.inception_s for cut in cuts] == pytest.approx([fault_s] * 3, abs=0.01)
    (gap,) = watched.checkpoint().gaps
    assert gap.start.timestamp() == pytest.approx(fault_s - 0.6, abs=0.02)
    assert watched.checkpoint().unseen_s == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(("rows", "gaps_s"), [(12, []), (90, [0.76])])
def test_slots_with_no_usable_channel_are_a_gap(rows, gaps_s):
    site, block = played(None, None)
    phasors = block.phasors.copy()
    phasors[100 : 100 + rows] = np.nan
    watched = SiteTrigger(site, Checkpoint())
    watched.feed(runs_of(site, Block.of(block.timing, block.first_report, phasors), slots=7))
    lengths_s = [(gap.end - gap.start).total_seconds() for gap in watched.checkpoint().gaps]
    assert lengths_s == pytest.approx(gaps_s, abs=0.01)


def test_slots_that_are_sent_again_after_redis_lost_them_give_no_window_twice_and_no_gap():
    site, block = played(None, *FAULTS)
    first = SiteTrigger(site, Checkpoint())
    cuts = first.feed(runs_of(site, block[: 2 * RATE + 80], slots=5))
    second, _ = take_over(site, first, cuts, [])
    cuts += second.feed(runs_of(site, block, slots=7, first_id=block.next_report))
    assert names(cuts) == names(SiteTrigger(site, Checkpoint()).feed(runs_of(site, block)))
    assert second.checkpoint().gaps == []


def test_a_fault_keeps_the_switch_positions_from_before_its_breaker_opened():
    site, block = played(FAULTS[0])
    site = Site(**site.model_dump(exclude_defaults=True) | {"switches": [{"element": "Line.breaker", "channel": 1}]})
    positions = [SWITCH_CLOSED] * 10 + [SWITCH_UNKNOWN] * (INCEPTION_ROW - 8) + [SWITCH_OPEN] * RATE
    watched = SiteTrigger(site, Checkpoint())
    cuts = watched.feed(runs_of(site, block, [bytes([position]) for position in positions], slots=25))
    assert [cut.onset.switches for cut in cuts] == [{"Line.breaker": True}] * 3
    assert watched.checkpoint().switches == {"Line.breaker": False}


def test_a_trigger_that_fails_starts_afresh_and_says_so():
    site, block = played(None, FAULTS[0])

    class Brittle(Trigger):
        def feed(self, fed):
            if fed.first_report == block.first_report:
                raise ZeroDivisionError("odd data")
            return super().feed(fed)

    watched, runs = SiteTrigger(site, Checkpoint(), new_trigger=Brittle), runs_of(site, block)
    assert len(watched.feed(runs[:10]) + watched.feed(runs[10:])) == 3
    assert "odd data" in watched.report(True, 0).warnings[0]
