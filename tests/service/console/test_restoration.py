"""From the alarm to restored supply, in a real browser against the real API."""

import time

import pytest
from playwright.sync_api import expect

from tests.service.console.samples import MARKUP, fault_event, twin_search
from tests.service.incidents.test_outcome import LOCKOUT, played


def acknowledged(service):
    return [event["id"] for event in service.api.get("events", params={"acknowledged": True}).json()["events"]]


@pytest.mark.parametrize("hand", ["pointer", "keyboard"])
def test_a_press_never_lands_on_a_fault_that_replaced_the_card(page, service, hand):
    page.clock.install()
    service.publish(fault_event(time.time() - 5))
    page.goto(service.url)
    answer, button = page.get_by_role("region", name="Answer"), page.get_by_role("button", name="Acknowledge")
    button.hover() if hand == "pointer" else button.press("Shift")
    service.publish(newer := fault_event(time.time(), line="Line.m6"))
    expect(answer).to_contain_text("Line M6")
    page.clock.run_for(3000)  # however long the hand has rested there

    def press():
        button.click() if hand == "pointer" else page.keyboard.press("Enter")

    press()
    expect(answer).to_contain_text("A newer fault has come in")
    assert acknowledged(service) == []
    press()
    expect(answer).to_contain_text("Acknowledged at")
    assert acknowledged(service) == [newer.id]


def test_a_lockout_is_one_alarm_with_its_outcome_and_a_name_on_it(page, service):
    page.goto(service.url)
    for event, window in played(LOCKOUT)[1]:
        service.publish(event, window=window)
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text("Supply still off after 3 shotsRecloser M8 probably operated")
    expect(page).to_have_title("1 fault · faultlocus")
    expect(page.locator(".banner")).to_have_count(0)
    expect(page.locator(".pin.device")).to_have_text("Recloser M8")

    page.once("dialog", lambda dialog: dialog.accept(MARKUP))
    page.get_by_role("button", name="Your name").click()
    page.get_by_role("button", name="Acknowledge").dblclick()
    expect(answer).to_contain_text(f"Acknowledged by {MARKUP}")
    assert len(acknowledged(service)) == 3
    page.get_by_role("button", name="Undo").click()
    expect(page).to_have_title("1 fault · faultlocus")
    page.get_by_role("link", name="Events").click()
    expect(page.locator("tbody tr")).to_have_count(1)


def test_a_fault_stamped_an_hour_ahead_does_not_keep_the_screen(page, service):
    service.publish(fault_event(time.time() + 3600))
    page.goto(service.url)
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text("60 min ahead of the service's clock")
    service.publish(fault_event(time.time(), fault_type=None, open_phases=["B"], line="Line.n2"))
    expect(answer.get_by_role("heading")).to_have_text("Broken conductor, phase B")


def test_a_report_narrows_the_patrol_and_the_isolation_and_the_crew_closes_out(page, service):
    service.publish(event := fault_event(time.time(), line="Line.a5", search=twin_search("Line.a5", "Line.a7")))
    page.goto(f"{service.url}#/events/{event.id}")
    advice = page.locator(".pin.advice")
    expect(advice).to_have_text(["Open A5", "Open A7"])
    page.get_by_label("Report").select_option(label="A fuse or recloser operated")
    page.get_by_label("Device").fill("fuse a7")
    page.get_by_label("Chance it is wrong").fill("0.1")
    page.get_by_role("button", name="Narrow").click()
    expect(page.get_by_role("region", name="Answer")).to_contain_text("Line A7")
    expect(advice).to_have_text(["Open A7"])
    expect(page.locator(".reports li p")).to_have_text("Fuse A7 operated")
    expect(page.get_by_role("region", name="Isolation")).to_contain_text("kW")
    page.get_by_role("button", name="Withdraw").click()
    expect(advice).to_have_count(2)

    page.get_by_role("button", name="Nothing found").click()
    expect(page.get_by_text("The crew found nothing.")).to_be_visible()
    for label, text in (("Line", "A5"), ("Metres from bus", "10"), ("Cause", "wildlife")):
        page.get_by_label(label, exact=label != "Metres from bus").fill(text)
    page.get_by_role("button", name="Save").click()
    page.get_by_role("navigation").get_by_role("link", name="Events").click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("tbody tr")).to_contain_text("Found: wildlife")


def test_a_recloser_is_found_by_its_name_and_recorded_as_open(page, service):
    page.goto(service.url)
    expect(page.locator(".pin.source i")).to_be_visible()
    for closed, label in ((False, "Record as open"), (True, "Record as closed")):
        page.get_by_role("combobox", name="Find").fill("recloser m8")
        page.keyboard.press("Enter")
        expect(page.locator(".map-card")).to_contain_text("Recloser M8 at bus M7R")
        with page.expect_response("**/network"):
            page.get_by_role("button", name=label).click()
        assert service.api.get("sites/millbrook/state").json()["switches"] == {"Recloser.m8": closed}
        page.wait_for_load_state("networkidle")


def test_recurring_faults_have_a_view_and_the_list_fits_a_phone(page, service):
    service.publish(*(fault_event(time.time() - days * 86_400) for days in (40, 9, 2)), fault_event(line="Line.n2"))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{service.url}#/sites/millbrook/recurring")
    expect(page.locator(".recurring")).to_contain_text("InspectPhaseAFaults3In 30 days2")
    expect(page.locator(".pin.fault")).to_have_text("Line M5")

    page.get_by_role("link", name="Events").click()
    page.get_by_label("Line").fill("m5")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("tbody tr")).to_have_count(3)
    assert page.get_by_role("cell", name="Line M5, 223 m from bus M4").first.bounding_box()["height"] < 25  # one line
    assert page.evaluate(
        "[...document.querySelectorAll('main, #navigation, .scrolls')].every((e) => e.scrollWidth <= e.clientWidth)"
    )
