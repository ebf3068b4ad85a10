import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultlocus.grid.settings.streams import ConcentratorSettings
from faultlocus.service.ingest.clocks import Lane
from faultlocus.service.ingest.concentrator import MAX_OPEN_SLOTS, Concentrator

RATE = 100
START_S = 1_800_000_000
START = START_S * RATE
HALF_AN_HOUR = 1800 * RATE


class Bench:
    """A concentrator on a simulated clock, which steps once a report."""

    def __init__(self, count, steps=None, **settings):
        self.concentrator = Concentrator(RATE, ConcentratorSettings(**settings), START_S)
        self.lanes = self.concentrator.lanes = [Lane(step=step) for step in steps or [1] * count]
        self.tick, self.out = 0, []

    def run(self, ticks, offsets):
        """Each lane sends the present report plus its offset; None sends nothing."""
        for _ in range(ticks):
            for lane, offset in zip(self.lanes, offsets, strict=True):
                if offset is not None and lane.is_due(START + self.tick + offset):
                    self.add(lane, self.tick + offset)
            self.pass_time()

    def add(self, lane, report):
        if self.concentrator.add(lane, START + report, "frame", self.tick / RATE):
            self.take(self.concentrator.release())

    def pass_time(self):
        self.tick += 1
        if self.tick % 10 == 0:
            self.concentrator.mind_clocks(self.tick / RATE)
        self.take(self.concentrator.release(self.tick / RATE - 1e-6))

    def take(self, slots):
        self.out += [(slot.report - START, self.tick, len(slot.frames), slot.is_complete) for slot in slots]

    @property
    def reports(self):
        return [report for report, *_ in self.out]

    def delay(self, report):
        return next(tick - report for each, tick, *_ in self.out if each == report)


def test_a_complete_slot_leaves_at_once():
    bench = Bench(3)
    bench.run(50, [0, 0, 0])
    assert bench.out == [(report, report, 3, True) for report in range(50)]


def test_a_slot_waits_for_a_slow_stream():
    bench = Bench(3)
    bench.run(150, [0, 0, -6])
    assert bench.out[-1] == (143, 149, 3, True)
    assert [lane.discarded for lane in bench.lanes] == [0, 0, 0]


def test_a_silent_stream_is_waited_for_only_until_it_is_known_to_be_down():
    bench = Bench(3)
    bench.run(50, [0, 0, 0])
    bench.run(50, [0, 0, None])
    assert bench.delay(50) == 11
    assert bench.out[-1] == (99, 99, 2, False)
    bench.run(5, [0, 0, 0])
    assert bench.out[-1] == (104, 104, 3, True)
    assert bench.reports == list(range(105))
    assert (bench.lanes[2].skipped, bench.lanes[2].discarded) == (50, 1)


def test_a_stream_that_is_always_too_late_delays_nobody():
    bench = Bench(3)
    bench.run(300, [0, 0, -30])
    assert bench.out[-1] == (299, 299, 2, False)
    assert bench.lanes[2].discarded > 150


@pytest.mark.parametrize(("reached", "pause"), [(0, 300), (1, 50)])
def test_a_pause_of_all_streams_loses_nothing(reached, pause):
    bench = Bench(3)
    bench.run(50, [0, 0, 0])
    bench.run(reached, [0, None, None])
    bench.run(pause - reached, [None] * 3)
    for lane in bench.lanes:  # each socket hands over its whole backlog
        for report in range(lane.newest - START + 1, 50 + pause):
            bench.add(lane, report)
    bench.run(10, [0, 0, 0])
    assert bench.reports == list(range(60 + pause))
    assert all(complete for *_, complete in bench.out)


@pytest.mark.parametrize("lanes", [2, 3])
@pytest.mark.parametrize("error", [HALF_AN_HOUR, -HALF_AN_HOUR, 5 * RATE, RATE, -RATE, RATE // 2])
@pytest.mark.parametrize("waiting", ["relative", "absolute"])
def test_one_clock_that_jumps_neither_advances_nor_holds_back_the_others(lanes, error, waiting):
    bench = Bench(lanes, waiting=waiting)
    bench.run(50, [0] * lanes)
    bench.run(500, [error] + [0] * (lanes - 1))
    assert bench.reports == list(range(550))
    assert bench.delay(549) == 0
    assert [lane.discarded for lane in bench.lanes[1:]] == [0] * (lanes - 1)
    assert bench.lanes[0].is_astray
    assert {frames for report, _, frames, _ in bench.out if report >= 50} == {lanes - 1}
    bench.run(300, [0] * lanes)
    assert bench.out[-1] == (849, 849, lanes, True)


@pytest.mark.parametrize("lanes", [2, 3])
@pytest.mark.parametrize("error", [HALF_AN_HOUR, -HALF_AN_HOUR])
def test_a_wrong_clock_that_came_first_is_outvoted(lanes, error):
    bench = Bench(lanes)
    bench.run(200, [error] + [None] * (lanes - 1))
    bench.run(400, [error] + [0] * (lanes - 1))
    assert bench.reports[-350:] == list(range(250, 600))
    assert bench.delay(599) == 0
    assert bench.lanes[0].is_astray


def test_a_known_wrong_clock_does_not_take_over_in_a_short_pause_of_the_others():
    bench = Bench(3)
    bench.run(400, [HALF_AN_HOUR, 0, 0])
    bench.run(30, [HALF_AN_HOUR, None, None])
    bench.run(30, [HALF_AN_HOUR, 0, 0])
    assert max(bench.reports) == 459


def test_device_time_may_be_days_from_the_host_with_relative_waiting_only():
    days = -3 * 86_400 * RATE
    relative, absolute = Bench(2), Bench(2, waiting="absolute")
    relative.run(50, [days, days])
    absolute.run(50, [days, days])
    assert len(relative.out) == 50
    assert absolute.out == []
    absolute.concentrator.drain()
    assert absolute.lanes[0].discarded == 50


def test_absolute_waiting_counts_from_the_stamp():
    relative, absolute = Bench(3), Bench(3, waiting="absolute")
    for bench in (relative, absolute):
        bench.run(50, [-4, -4, -4])
        bench.run(20, [-4, -4, None])
    assert (relative.delay(46), absolute.delay(46)) == (15, 11)


@pytest.mark.parametrize("lanes", [1, 2, 6])
@pytest.mark.parametrize("step", [-HALF_AN_HOUR, -RATE, -20, RATE, HALF_AN_HOUR])
def test_clocks_that_step_together_are_followed_with_no_frame_lost(lanes, step):
    bench = Bench(lanes)
    bench.run(153, [0] * lanes)
    bench.run(147, [step] * lanes)
    assert bench.reports == [*range(153), *range(153 + step, 300 + step)]
    assert all(complete for *_, complete in bench.out)
    assert bench.out[-1][1] == 299


@pytest.mark.parametrize("lanes", [1, 3])
@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("error", [10 * 365 * 86_400 * RATE, -START, RATE, 80, -80, 10])
def test_a_bad_stamp_costs_only_its_own_frame(lanes, burst, error):
    bench = Bench(lanes)
    for _ in range(3):
        bench.run(RATE - burst, [0] * lanes)
        bench.run(burst, [error] + [0] * (lanes - 1))
    bench.run(50, [0] * lanes)
    assert bench.reports == list(range(350))
    assert sum(not complete for *_, complete in bench.out) == 3 * burst
    lane = bench.lanes[0]
    assert (lane.discarded, lane.bad_stamps, lane.skipped, lane.is_astray) == (3 * burst, 3 * burst, 0, False)


@pytest.mark.parametrize("host_error", [0, 3 * 86_400 * RATE])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_clock_that_was_always_a_second_ahead_is_left_out(host_error, is_first):
    bench = Bench(4)
    bench.run(200 * is_first, [host_error + RATE, None, None, None])
    bench.run(300, [host_error + RATE] + [host_error] * 3)
    last = bench.tick - 1
    assert [(report - host_error, frames) for report, _, frames, _ in bench.out[-250:]] == [
        (report, 3) for report in range(last - 249, last + 1)
    ]


def test_a_backlog_that_is_sent_again_is_not_taken_for_a_step_of_the_clock():
    bench = Bench(1)
    bench.run(400, [0])
    bench.run(200, [None])
    for report in range(100, 600):
        bench.add(bench.lanes[0], report)
    bench.run(50, [0])
    assert bench.reports == list(range(650))


def test_a_majority_on_a_slower_link_is_waited_for():
    bench = Bench(3)
    bench.run(400, [0, -40, -40])
    assert bench.out[-1] == (359, 399, 3, True)


@pytest.mark.parametrize("step", [4, 2.5])
def test_a_slower_stream_is_waited_for_only_when_it_is_due(step):
    bench = Bench(2, steps=[1, step])
    bench.run(100, [0, 0])
    assert all(tick == report and complete for report, tick, _, complete in bench.out)
    assert sum(frames for _, _, frames, _ in bench.out) == 100 + 100 / step
    assert bench.lanes[1].skipped == 0


def test_a_short_hole_is_filled_and_a_long_one_is_a_gap():
    bench = Bench(1)
    for ticks, offset in [(10, 0), (5, None), (30, 0), (100, None), (30, 0)]:
        bench.run(ticks, [offset])
    assert bench.reports == [*range(45), *range(145, 175)]
    assert [frames for _, _, frames, _ in bench.out[10:15]] == [0] * 5
    assert bench.lanes[0].skipped == 105


def test_duplicates_are_counted_and_overtaken_frames_are_put_in_order():
    bench = Bench(1)
    for report in [0, 1, 1, 3, 2, 4]:
        bench.add(bench.lanes[0], report)
    assert [(report, complete) for report, _, _, complete in bench.out] == [(report, True) for report in range(5)]
    assert (bench.lanes[0].discarded, bench.lanes[0].skipped) == (1, 0)


def test_open_slots_are_bounded():
    bench = Bench(2)
    for report in range(MAX_OPEN_SLOTS + 5):
        bench.add(bench.lanes[0], report)
    assert bench.lanes[0].discarded == 5


OFFSETS = st.sampled_from([None, 0, 0, -3, -40, 40, 900, -900, HALF_AN_HOUR])


@given(st.lists(st.tuples(st.integers(1, 60), st.tuples(OFFSETS, OFFSETS, OFFSETS)), max_size=6))
def test_whatever_went_before_every_frame_is_accounted_for_and_good_streams_are_aligned_again(script):
    bench = Bench(3)
    for ticks, offsets in [*script, (400, (0, 0, 0))]:
        bench.run(ticks, offsets)
    assert bench.out[-1] == (bench.tick - 1, bench.tick - 1, 3, True)
    bench.take(bench.concentrator.drain())
    sent = 1200 + sum(ticks * sum(offset is not None for offset in offsets) for ticks, offsets in script)
    assert sum(frames for _, _, frames, _ in bench.out) + sum(lane.discarded for lane in bench.lanes) == sent
