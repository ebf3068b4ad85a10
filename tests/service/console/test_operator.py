"""What an operator sees and does, in a real browser against the real API."""

import re
import time
from dataclasses import replace

import numpy as np
from playwright.sync_api import expect

from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from tests.service.api.rig import OPERATE_TOKEN, READ_TOKEN, fault_window, simulator
from tests.service.console.samples import MARKUP, fault_event


def renamed(name, **station):
    grid = simulator().grid
    measurements = [each.model_copy(update=station) for each in grid.site.measurements]
    return MeteredNetwork(Site(version=1, name=name, measurements=measurements), grid.network)


def test_a_fault_appears_by_itself_and_is_acknowledged_by_keyboard(page, service):
    page.goto(service.url)
    expect(page.get_by_role("heading", name="No fault")).to_be_visible()

    event = fault_event(time.time())
    service.publish(event.model_copy(update={"state": "provisional", "current_a": 900, "methods": []}))
    answer = page.get_by_role("region", name="Answer")
    expect(answer).to_contain_text("first answer")
    service.publish(event)
    expect(answer.get_by_role("heading")).to_have_text("Phase A to earth, 1.2 kA")
    for words in ("Line M5, 223 m from bus M4", "1.83 km from the substation", "111 m", "97 % on this line", "BREAKER"):
        expect(answer).to_contain_text(words)
    expect(page.locator(".pin.fault")).to_have_text("Line M5")
    expect(page).to_have_title("1 fault · faultlocus")

    page.get_by_role("button", name="Acknowledge").press("Enter")
    expect(answer).to_contain_text("Acknowledged at")
    expect(page).to_have_title("faultlocus")
    assert service.api.get(f"events/{event.id}").json()["review"]["acknowledged"]


def test_a_note_survives_new_events_while_it_is_typed_and_a_finding_gives_the_accuracy(page, service):
    event = fault_event(time.time() - 60)
    service.publish(event)
    page.goto(f"{service.url}#/events/{event.id}")
    page.get_by_label("New note").fill("Tree on the line")
    service.publish(fault_event(time.time(), line="Line.n2"))
    expect(page.locator(".banner.alarm")).to_contain_text("line N2")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator(".notes")).to_contain_text("Tree on the line")

    page.get_by_label("Line", exact=True).fill("nowhere")
    page.get_by_label("Metres from").fill("250")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Not done.")).to_contain_text("nowhere")
    page.get_by_label("Line", exact=True).fill("M5")
    page.get_by_label("Metres from bus M4").press("Enter")
    expect(page.get_by_text("The answer was off by").locator("..")).to_contain_text("27 m")
    expect(page.locator(".pin.truth")).to_have_text("Found")

    page.get_by_role("navigation").get_by_role("link", name="Health").click()
    expect(page.get_by_text("Median error").locator("..")).to_contain_text("27 m")


def test_a_silent_link_is_said_plainly_and_the_page_catches_up(page, service):
    page.goto(service.url)
    expect(page.get_by_role("heading", name="No fault")).to_be_visible()
    service.is_cut = True
    expect(page.locator(".banner.lost")).to_contain_text("Connection lost")
    expect(page.get_by_role("heading", name="Not watching")).to_be_visible()
    service.publish(fault_event(time.time() - 1), fault_event(time.time(), line="Line.n2"))
    service.is_cut = False
    expect(page.locator(".banner.lost")).to_have_count(0)
    expect(page.get_by_role("region", name="Answer")).to_contain_text("Line N2")
    expect(page.get_by_text("1 earlier fault not acknowledged")).to_be_visible()


def test_failing_requests_are_said_although_the_link_is_up(page, service):
    page.goto(service.url)
    expect(page.get_by_role("heading", name="No fault")).to_be_visible()
    page.route("**/api/v1/events?*", lambda route: route.fulfill(status=503, json={"detail": "The archive is busy."}))
    service.publish(fault_event(time.time()))
    expect(page.locator(".banner.warning")).to_contain_text("may be out of dateThe archive is busy.")
    page.unroute_all()
    expect(page.get_by_role("region", name="Answer")).to_contain_text("Line M5")
    expect(page.locator(".banner.warning")).to_have_count(0)


def test_trouble_with_the_data_is_told_in_words(page, service):
    site, quiet = simulator().site, fault_window().block[:1]
    phasors = quiet.phasors.copy()
    phasors[:, [channel.station == "MILL" for channel in site.channels]] = np.nan
    service.pipeline.block = Block.of(quiet.timing, quiet.first_report, phasors)
    status = service.pipeline.present
    status.sites[0].setting_group, status.sites[0].scenario = 2, "islanded"
    page.goto(service.url)
    expect(page.locator(".pin.pmu[data-level=warning]")).to_have_text(["MILL: no data"])
    expect(page.get_by_text("Group 2 (islanded)")).to_be_visible()

    page.get_by_role("link", name="Measurements").click()
    expect(page.locator(".quantity tr").first).to_contain_text(f"{abs(phasors[0, 0]) / 1000:.3f} kV0.0°")
    page.get_by_role("link", name="Health").click()
    expect(page.get_by_role("row", name="pdc")).to_contain_text("ReceivingLocked60.0 /s23 ms1.00 %")

    status.streams[0].connected, status.sites[0].blind = False, True
    expect(page.get_by_role("row", name="pdc")).to_contain_text("Disconnected")
    page.get_by_role("link", name="Feeder").click()
    expect(page.get_by_text("Faults at millbrook cannot be detected.")).to_be_visible()
    expect(page.get_by_role("heading", name="Not watching")).to_be_visible()


def test_the_list_filters_pages_and_links(page, service):
    start_s = fault_window().inception_s
    plain = {"kind": "switching", "cause": "tap change", "location": None, "search": []}
    service.publish(*(fault_event(start_s + 3600 * hour, **plain) for hour in range(1, 56)), fault_event(start_s))
    page.goto(f"{service.url}#/events")
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(50)
    page.get_by_role("link", name="Older").click()
    expect(rows).to_have_count(6)
    page.get_by_label("From").fill("2026-01-02")
    page.get_by_label("To", exact=True).fill("2026-01-02")
    page.get_by_role("button", name="Filter").click()
    expect(rows).to_have_count(24)

    page.goto(f"{service.url}#/events?kind=fault")
    expect(rows).to_have_count(1)
    page.get_by_role("button", name="Acknowledge the 1 fault").click()
    expect(rows).to_contain_text(["Acknowledged"])
    rows.get_by_role("link").click()
    expect(page.get_by_text("No measurements are kept")).to_be_visible()


def test_the_engineer_gets_traces_methods_and_files(page, service):
    event = fault_event()
    service.publish(event, window=fault_window())
    page.goto(f"{service.url}#/events/{event.id}")
    expect(page.locator(".chart canvas")).to_have_count(2)
    expect(page.get_by_role("img", name="Phasor diagram")).to_have_count(2)
    expect(page.get_by_role("row", name="state-estimation")).to_contain_text("M5, 501 m from bus M4Differs")
    expect(page.get_by_role("row", name="cutset")).to_contain_text("needs a PMU at every bus")
    expect(page.get_by_role("row", name="overcurrent")).to_contain_text("Picked up")
    expect(page.get_by_role("row", name="park-haar")).to_contain_text("Quiet")
    page.get_by_role("combobox", name="Show").select_option("angles")
    page.locator(".u-over").first.hover()
    expect(page.locator(".u-legend").last).to_contain_text("°")
    page.get_by_role("combobox", name="PMU").select_option("MILL")
    expect(page.locator(".trace h3").first).not_to_contain_text("bus M1")
    for name in ("COMTRADE", "CSV", "JSON"):
        with page.expect_download() as download:
            page.get_by_role("link", name=name, exact=True).click()
        assert download.value.path().stat().st_size > 500
    with page.expect_popup() as report:
        page.get_by_role("link", name="Printable report").click()
    expect(report.value.get_by_role("heading")).to_have_text("Phase A to earth, 1.2 kA")


def test_the_overview_puts_the_site_with_a_fault_first(page, start_service):
    unmodelled = Site(version=1, name="bare", measurements=simulator().site.measurements)
    service = start_service(renamed("alder"), unmodelled, renamed("west 2"))
    page.goto(service.url)
    expect(page.locator(".tile h2")).to_have_text(["alder", "bare", "west 2"])
    service.publish(fault_event(time.time(), site="west 2"))
    expect(page.locator(".tile h2")).to_have_text(["west 2", "alder", "bare"])
    page.locator(".tile").first.click()
    expect(page.locator(".pin.fault i")).to_be_visible()
    page.get_by_role("combobox", name="Site").select_option("bare")
    expect(page.get_by_text("This site has no network model")).to_be_visible()
    expect(page.locator(".banner.alarm")).to_contain_text("west 2")

    for address, words in [("sites/gone", "no such page"), ("%E0", "no such page"), ("events/gone", "See all events")]:
        page.goto(f"{service.url}#/{address}")
        expect(page.get_by_text(words)).to_be_visible()


def test_markup_in_names_and_notes_stays_text(page, start_service):
    service = start_service(renamed("millbrook", station=MARKUP))
    service.pipeline.block = fault_window().block[:1]
    status = service.pipeline.present
    status.streams[0].stations, status.streams[0].problem, status.alarms = [MARKUP], MARKUP, [MARKUP]
    event = fault_event(warnings=[MARKUP], detectors=[MARKUP])
    service.publish(event, window=replace(fault_window(), detectors=(MARKUP,)))
    service.api.post(f"events/{event.id}/notes", json={"text": MARKUP, "by": MARKUP}).raise_for_status()
    for address, where in [
        ("", ".pin.pmu"),
        (f"events/{event.id}", ".notes p"),
        (f"events/{event.id}", ".traces option"),
        ("sites/millbrook/measurements", ".card h2"),
        ("sites/millbrook/health", "tbody th"),
    ]:
        page.goto(f"{service.url}#/{address}")
        expect(page.locator(where).first).to_contain_text(MARKUP)
        expect(page.locator("main img, main b, #banners img")).to_have_count(0)


def test_signing_in_and_the_two_roles(page, start_service):
    def sign_in(token):
        page.get_by_label("Access token").fill(token)
        page.get_by_role("button", name="Sign in").click()

    service = start_service(read_token=READ_TOKEN, operate_token=OPERATE_TOKEN)
    event = fault_event(time.time())
    service.publish(event)
    page.goto(f"{service.url}#/events/{event.id}")
    sign_in("not a token")
    expect(page.get_by_text("Not done.")).to_be_visible()
    sign_in(READ_TOKEN)
    expect(page.get_by_text("Read only")).to_be_visible()
    expect(page.get_by_text("Live", exact=True)).to_be_visible()
    expect(page.get_by_text("Not acknowledged", exact=True)).to_be_visible()
    expect(page.get_by_role("button", name=re.compile("Acknowledge|Add note|Save"))).to_have_count(0)

    page.get_by_role("button", name="Sign out").click()
    sign_in(OPERATE_TOKEN)
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_text("Acknowledged by")).to_be_visible()
    assert OPERATE_TOKEN not in page.evaluate(
        "JSON.stringify([localStorage, sessionStorage, document.cookie, location])"
    )


def test_the_theme_follows_the_system_until_it_is_chosen(page, service):
    page.emulate_media(color_scheme="dark")
    page.goto(service.url)
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    page.get_by_role("button", name="Light or dark").click()
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "light")
