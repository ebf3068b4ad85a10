"""The whole service, from simulated PMUs to the screen."""

from playwright.sync_api import expect

from tests.simulators.test_demo import running_demo


def test_a_visitor_puts_a_fault_on_a_line_and_sees_the_truth_beside_the_answer(page, tmp_path):
    with running_demo(tmp_path) as (_, api):
        page.goto(str(api.base_url))
        truth = page.locator("table.truth")
        expect(truth).to_be_visible()  # of the demo's own first fault

        page.get_by_role("combobox", name="Find").fill("line M6")
        page.keyboard.press("Enter")
        page.get_by_label("Fault type").select_option("BCG")
        page.get_by_label("Resistance").fill("2")
        page.get_by_role("button", name="Start the fault").click()

        expect(page.get_by_role("region", name="Answer")).to_contain_text("Phases B and C to earth")
        expect(truth.get_by_role("row", name="Line")).to_have_text("LineM6M6")
        expect(truth.get_by_role("row", name="Resistance")).to_contain_text("2.0 Ω")
        page.get_by_role("link", name="Details").click()
        expect(page.locator(".chart canvas")).to_have_count(2)
    expect(page.locator(".banner.lost")).to_be_visible()


def test_a_real_service_offers_no_fault_to_start(page, service):
    page.goto(service.url)
    expect(page.locator(".pin.source i")).to_be_visible()
    page.get_by_role("combobox", name="Find").fill("line M6")
    page.keyboard.press("Enter")
    expect(page.locator(".map-card")).to_contain_text("Line M6")
    expect(page.get_by_role("button", name="Start the fault")).to_have_count(0)
