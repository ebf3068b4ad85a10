"""Runs a simulated scenario through the trigger and the analyst."""

from benchmarks.scoring import is_covered
from faultlocus.algorithms.detection import Trigger
from faultlocus.analysis.analyst import Analyst


def windows_of(simulator, run, state="final"):
    trigger = Trigger(simulator.site)
    return [window for window in trigger.feed(run.block) + trigger.flush() if window.state == state]


def events_of(simulator, run, grid=None):
    analyst = Analyst(simulator.site, grid or simulator.grid)
    return [event for window in windows_of(simulator, run) for event in analyst.assess(window)]


def faults_of(simulator, run, grid=None):
    return [event for event in events_of(simulator, run, grid) if event.kind == "fault"]


def search_m(event):
    return sum(span.length_m for span in event.search)


def assert_located(event, truth, grid, within_m):
    assert truth.is_answered_by(event)
    assert truth.error_m(event, grid.topology) <= within_m
    assert is_covered(truth, event, grid)
