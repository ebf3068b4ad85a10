from dataclasses import replace
from functools import cache

import pytest

from faultlocus.algorithms.detection import Trigger
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.broker.checkpoints import Checkpoint
from faultlocus.service.broker.frames import SWITCH_CLOSED, SWITCH_OPEN, SWITCH_UNKNOWN
from faultlocus.service.workers.lookout import HISTORY_S, Lookout
from tests.service.scripted_pmus import FAULTS, script
from tests.service.slots import entries_of

RATE = 120
INCEPTION_ROW = 72


@cache
def played(*faults):
    site, blocks = script()
    return site, Block.join([blocks[fault] for fault in faults])


def names(cuts):
    return [(cut.window.inception_s, cut.window.state) for cut in cuts]


def take_over(site, lookout, cuts, entries, **more):
    """A new lookout from what Redis would hold, and the entries that it would be given."""
    checkpoint = Checkpoint.model_validate_json(lookout.checkpoint().model_dump_json())
    finished = {cut.window.inception_s for cut in cuts if cut.window.state == "final"}
    unfinished = [cut.window for cut in cuts if cut.window.inception_s not in finished]
    rewind = int(checkpoint.rewind.partition("-")[0])
    return Lookout(site, checkpoint, unfinished, **more), [e for e in entries if int(e[0].partition(b"-")[0]) > rewind]


def test_live_windows_are_those_of_the_trigger_alone():
    site, block = played(None, *FAULTS)
    lookout = Lookout(site, Checkpoint())
    cuts = [cut for entry in entries_of(site, block) for cut in lookout.feed([entry])]
    assert names(cuts) == [(window.inception_s, window.state) for window in Trigger(site).feed(block)]
    assert len(cuts) == 6


@pytest.mark.parametrize("row", [0, 60, 73, 75, 78, 84, 90, 96, 100, 110])
def test_a_takeover_at_any_moment_gives_each_window_once(row):
    seconds = round(HISTORY_S) + 2  # so that the replay begins at the same moment of an earlier fault
    site, block = played(*(FAULTS * 5)[: seconds + 2])
    entries = entries_of(site, block)
    first = Lookout(site, Checkpoint())
    cuts = first.feed(entries[: seconds * RATE + row])
    second, replayed = take_over(site, first, cuts, entries)
    cuts += [cut for start in range(0, len(replayed), 240) for cut in second.feed(replayed[start : start + 240])]
    assert names(cuts) == names(Lookout(site, Checkpoint()).feed(entries))
    assert second.checkpoint().gaps == []


def test_a_rebuilt_trigger_that_dates_the_fault_differently_keeps_its_id():
    class Later(Trigger):
        def feed(self, block):
            return [replace(window, inception_s=window.inception_s + 0.004) for window in super().feed(block)]

    site, block = played(FAULTS[0])
    entries, first = entries_of(site, block), Lookout(site, Checkpoint())
    (provisional,) = first.feed(entries[:80])
    second, replayed = take_over(site, first, [provisional], entries, new_trigger=Later)
    assert names(second.feed(replayed)) == [(provisional.window.inception_s, "final")]


@pytest.mark.parametrize("is_silent", [True, False])
def test_a_provisional_window_becomes_final_even_if_its_slots_are_gone(is_silent):
    site, block = played(FAULTS[0], *[None] * 9)
    entries, first = entries_of(site, block), Lookout(site, Checkpoint())
    (provisional,) = first.feed(entries[:80])
    second, _ = take_over(site, first, [provisional], entries)
    cuts = second.flush() if is_silent else second.feed(entries[2 * RATE :])
    assert names(cuts) == [(provisional.window.inception_s, "final")]


def test_a_gap_is_recorded_also_across_a_takeover():
    site, block = played(*[None] * 4)
    entries, first = entries_of(site, block), Lookout(site, Checkpoint())
    first.feed(entries[:60] + entries[120:180])
    second, _ = take_over(site, first, [], entries)
    second.feed(entries[:60] + entries[120:180] + entries[420:])
    report = second.report(True, 0)
    assert [(gap.end - gap.start).total_seconds() for gap in report.gaps] == pytest.approx([0.5, 2], abs=0.01)
    assert report.unseen_s == pytest.approx(2.5, abs=0.02)


def test_slots_that_two_ingests_both_publish_count_once():
    site, block = played(None, FAULTS[0])
    entries, lookout = entries_of(site, block), Lookout(site, Checkpoint())
    cuts = [cut for first in range(0, len(entries), 4) for cut in lookout.feed(entries[max(first - 6, 0) : first + 4])]
    assert names(cuts) == names(Lookout(site, Checkpoint()).feed(entries))
    assert lookout.checkpoint().gaps == []


def test_a_fault_keeps_the_switch_positions_from_before_its_breaker_opened():
    site, block = played(FAULTS[0])
    site = Site(**site.model_dump(exclude_defaults=True) | {"switches": [{"element": "Line.breaker", "channel": 1}]})
    positions = [SWITCH_CLOSED] * 10 + [SWITCH_UNKNOWN] * (INCEPTION_ROW - 8) + [SWITCH_OPEN] * RATE
    lookout = Lookout(site, Checkpoint())
    cuts = lookout.feed(entries_of(site, block, [bytes([position]) for position in positions]))
    assert [cut.onset.switches for cut in cuts] == [{"Line.breaker": True}] * 2
    assert lookout.checkpoint().switches == {"Line.breaker": False}


def test_slots_from_another_site_file_are_refused_with_a_warning():
    site, block = played(FAULTS[0])
    other = Site(**site.model_dump(exclude_defaults=True) | {"measurements": site.measurements[::-1]})
    lookout = Lookout(other, Checkpoint())
    assert lookout.feed(entries_of(site, block)) == []
    report = lookout.report(True, 0)
    assert report.usable_channels == 0
    assert "another version of the site file" in report.warnings[0]


def test_a_trigger_that_fails_starts_afresh_and_says_so():
    site, block = played(None, FAULTS[0])

    class Brittle(Trigger):
        def feed(self, fed):
            if fed.first_report == block.first_report:
                raise ZeroDivisionError("odd data")
            return super().feed(fed)

    lookout, entries = Lookout(site, Checkpoint(), new_trigger=Brittle), entries_of(site, block)
    assert len(lookout.feed(entries[:10]) + lookout.feed(entries[10:])) == 2
    assert "odd data" in lookout.report(True, 0).warnings[0]
