"""OpenDSS opens and recloses the devices, and the real trigger and locator hand their results to the API."""

import time
from dataclasses import replace
from functools import cache

import pytest

from faultlocus.algorithms.detection import Trigger
from faultlocus.analysis.analyst import Analyst
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.service.archive.history import as_measured_now
from faultlocus.service.incidents import tracker
from faultlocus.service.incidents.outcome import Incident
from faultlocus.simulators.scenarios import FIELD, Fault
from tests.service.api.rig import SITE, running, simulator
from tests.service.harness import until

LOCKOUT = Fault("Line.m10", breaker="Line.m8", dead_times_s=(0.3, 0.5), permanent=True)
HELD = Fault("Line.n2", breaker="Line.n1", dead_times_s=(0.5,), inrush=2)
FUSE = Fault("Line.a5", breaker="Line.a5")


@cache
def analyst():
    return Analyst(simulator().site, simulator().grid)


@cache
def played(fault):
    """The reports, and each final event with its window."""
    block, trigger = (
        simulator().run(fault, conditions=FIELD, seconds=fault.end_s + 1.3).block,
        Trigger(simulator().site),
    )
    windows = [window for window in (*trigger.feed(block), *trigger.flush()) if window.state == "final"]
    return block, [(event, window) for window in windows for event in analyst().assess(window)]


async def outcome_of(api, event, result):
    async def served():
        found = await api.get(f"/events/{event.id}")
        return found if (found["outcome"] or {}).get("result") == result else None

    return await until(served)


@pytest.mark.parametrize(
    ("fault", "result", "device", "shots", "is_reversed"),
    [
        (Fault("Line.a5"), "cleared_itself", None, 1, False),
        (FUSE, "supply_off", "Fuse.a5", 1, False),
        (LOCKOUT, "supply_off", "Recloser.m8", 3, True),
        (HELD, "reclose_held", "Recloser.n1", 1, False),
        (HELD, "reclose_held", "Recloser.n1", 1, True),
        (Fault("Line.m5", duration_s=None), "unknown", None, 1, False),
    ],
)
async def test_the_outcome_in_whichever_order_results_come(tmp_path, fault, result, device, shots, is_reversed):
    results = played(fault)[1]
    faults = [event for event, _ in results if event.kind == "fault"]
    async with running(tmp_path) as api:
        for event, window in results[:: -1 if is_reversed else 1]:
            await api.store(event, window=window)

        async def outcomes():
            served = [(await api.get(f"/events/{event.id}"))["outcome"] or {} for event in faults]
            return all(each.get("result") == result and len(each["shots"]) == shots for each in served) and served

        assert {each["device"] for each in await until(outcomes)} == {device}
        summary = await api.get(f"/sites/{SITE}/summary")
    assert (summary["unacknowledged"], summary["fault_id"]) == (1, faults[-1].id)
    assert (summary["fault_outcome"], summary["fault_device"], summary["fault_shots"]) == (result, device, shots)


async def test_live_data_show_the_return_of_supply_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(tracker, "POLL_S", 0.01)
    block, results = played(LOCKOUT)
    event, later = results[-1][0], block.timing.reports(1800)
    async with running(tmp_path) as api:
        for each, window in results:
            await api.pipeline.offer(each, window, time.time())
        api.pipeline.block = block[:30]  # from before the fault, as Redis holds it when the stream has stopped
        served = await outcome_of(api, event, "supply_off")
    assert served["explanation"]["outcome"] == "Supply still off after 3 shots"
    async with running(tmp_path) as api:
        api.pipeline.block = replace(block[:30], first_report=block.first_report + later)
        outcome = (await outcome_of(api, event, "supply_restored"))["outcome"]
    assert (outcome["restored"], outcome["device"]) == ("2026-01-01T00:30:00.000000Z", "Recloser.m8")


def test_the_load_behind_a_fuse_is_measured_and_other_load_does_not_restore_it():
    block, [(event, window)] = played(FUSE)
    site, grid = simulator().site, simulator().grid
    incident = Incident(site, grid, [event], window)
    behind = [
        load for load in grid.network.loads if grid.network.element("Line.a5") in grid.topology.path_to_source(load.bus)
    ]
    assert incident.outcome().lost_kw == pytest.approx(sum(load.power_kw for load in behind), rel=0.3)
    still_off = replace(block[-30:], phasors=block.phasors[-30:] * (1 + 0.03 * site.is_current))
    assert incident.restored_in(still_off) is None
    replaced = incident.outcome(incident.restored_in(replace(block[:30], first_report=block.next_report)))
    assert (replaced.result, replaced.device) == ("supply_restored", "Fuse.a5")  # a fuse does not reclose


@pytest.mark.parametrize(
    ("measurements", "has_model", "fault", "result"),
    [
        (slice(0, 2), True, LOCKOUT, "supply_off"),
        (slice(0, 2), False, LOCKOUT, "supply_off"),
        (slice(0, 2), False, Fault("Line.a5"), "cleared_itself"),
        (slice(0, 2), False, FUSE, "unknown"),  # as small as a load that the sag dropped
        (slice(0, None, 2), True, Fault("Line.a5"), "unknown"),  # voltages alone cannot show a blown fuse
        (slice(0, None, 2), True, LOCKOUT, "supply_off"),
    ],
)
def test_with_less_to_go_on_it_says_no_more_than_it_knows(measurements, has_model, fault, result):
    whole = simulator().site
    site = Site(version=1, name=SITE, network=whole.network, measurements=whole.measurements[measurements])
    grid = MeteredNetwork(site, simulator().grid.network) if has_model else None
    event, window = played(fault)[1][-1]
    unnamed = event.model_copy(update={"fuse": None})
    assert Incident(site, grid, [unnamed], as_measured_now(window, whole, site)).outcome().result == result


def test_generation_that_the_sag_tripped_is_no_loss_of_supply():
    site, grid = simulator().site, simulator().grid
    event, window = played(Fault("Line.a5"))[1][0]
    phasors = window.block.phasors.copy()
    phasors[window.after[0] :, 3:6] *= 1.15  # the substation makes up for it
    risen = replace(window, block=replace(window.block, phasors=phasors))
    assert Incident(site, grid, [event], risen).outcome().result in ("cleared_itself", "unknown")
