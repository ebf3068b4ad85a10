"""The feeder map, in a real browser. Pins show where the map has put a point."""

import base64
import math
import time

import pytest
from playwright.sync_api import expect

from faultlocus.events import Span
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.opendss import read_opendss
from faultlocus.grid.site import Site
from tests.reference import reference
from tests.service.api.rig import PATIENCE_S, geographic_grid
from tests.service.console.samples import fault_event
from tests.service.harness import free_port

NEXT_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
REDNESS_OF_PNG = """async (png) => {
    const image = Object.assign(new Image(), { src: `data:image/png;base64,${png}` });
    await image.decode();
    const context = new OffscreenCanvas(1, 1).getContext("2d");
    context.drawImage(image, 0, 0);
    const [red, green] = context.getImageData(0, 0, 1, 1).data;
    return red - green;
}"""


def centre(page, selector):
    expect(page.locator(selector)).to_be_visible()
    page.evaluate(NEXT_FRAMES)
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def redness(page, point):
    """Red less green, of the canvas under a point of the page."""
    return page.locator(".map canvas").evaluate(
        """(canvas, [x, y]) => {
            const box = canvas.getBoundingClientRect();
            const [red, green] = canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data;
            return red - green;
        }""",
        point,
    )


def test_pan_zoom_and_pick_by_mouse_and_keyboard(page, service):
    service.publish(fault_event(time.time()))
    page.goto(service.url)
    x, y = centre(page, ".pin.fault i")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 50, y + 30, steps=3)
    page.mouse.up()
    assert centre(page, ".pin.fault i") == pytest.approx((x + 50, y + 30), abs=1.5)

    apart_px = math.dist(centre(page, ".pin.source i"), centre(page, ".pin.fault i"))
    page.mouse.wheel(0, 200)
    page.keyboard.press("ArrowLeft")
    assert centre(page, ".pin.fault i") == pytest.approx((x + 130, y + 30), abs=2)
    assert math.dist(centre(page, ".pin.source i"), centre(page, ".pin.fault i")) < 0.8 * apart_px
    page.keyboard.press("0")
    assert centre(page, ".pin.fault i") == pytest.approx((x, y), abs=1)

    page.mouse.click(x, y)
    expect(page.locator(".map-card")).to_contain_text("Line M5")
    page.keyboard.press("Escape")
    expect(page.locator(".map-card")).to_be_hidden()


def test_two_fingers_zoom(page, service):
    service.publish(fault_event(time.time()))
    page.goto(service.url)
    x, y = centre(page, ".pin.fault i")
    apart_px = math.dist(centre(page, ".pin.source i"), (x, y))
    screen = page.context.new_cdp_session(page)
    for kind, spreads in [("touchStart", [-50, 50]), ("touchMove", [-60, 60]), ("touchEnd", [])]:
        fingers = [{"x": x + spread, "y": y, "id": finger} for finger, spread in enumerate(spreads)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    zoomed_px = math.dist(centre(page, ".pin.source i"), centre(page, ".pin.fault i"))
    assert zoomed_px == pytest.approx(1.2 * apart_px, rel=0.02)
    expect(page.locator(".map-card")).to_be_hidden()


def test_a_switch_that_a_pmu_reports_is_redrawn(page, service):
    page.goto(service.url)
    expect(page.locator(".pin.source i")).to_be_visible()
    picture = "() => document.querySelector('.map canvas').toDataURL()"
    expect(page.get_by_text("MILL: no data")).to_be_visible()  # the last thing to move a label
    page.evaluate(NEXT_FRAMES)
    before = page.evaluate(picture)
    service.pipeline.present.sites[0].switches = {"Line.TIE": True}
    deadline = time.monotonic() + PATIENCE_S
    while page.evaluate(picture) == before:
        assert time.monotonic() < deadline
        page.wait_for_timeout(200)


def test_likelier_spans_are_shaded_more(page, service):
    shares = {"Line.m3": 0.8, "Line.m5": 0.05}
    search = [Span(element=line, from_fraction=0, to_fraction=1, probability=share) for line, share in shares.items()]
    service.publish(fault_event(time.time(), line="Line.m3", search=search))
    page.goto(service.url)
    expect(page.locator(".pin.fault i")).to_be_visible()
    shades = []
    for line in ("M3", "M5", "M4"):
        page.get_by_role("combobox", name="Find").fill(f"line {line}")
        page.keyboard.press("Enter")
        x, y = centre(page, ".pin.picked i")
        page.keyboard.press("Escape")
        page.evaluate(NEXT_FRAMES)
        shades.append(redness(page, (x, y + 2.5)))
    assert shades[0] > shades[1] > 20 > shades[2]


def test_longitude_and_latitude_are_given_for_the_crew(page, start_service):
    service, degrees = start_service(geographic_grid()), geographic_grid().network.coordinates
    event = fault_event(time.time())
    service.publish(event)
    page.goto(service.url)
    longitude, latitude = (0.6 * one + 0.4 * other for one, other in zip(degrees["m4"], degrees["m5"], strict=True))
    expect(page.get_by_role("region", name="Answer")).to_contain_text(f"{latitude:.5f}, {longitude:.5f}")
    assert f"{latitude:.5f}, {longitude:.5f}" in service.api.get(f"events/{event.id}/report").text

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy location").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    _, sentence, position = page.evaluate("navigator.clipboard.readText()").splitlines()
    assert ("line M5, 223 m from bus M4" in sentence, position) == (True, f"{latitude:.5f}, {longitude:.5f}")
    link = page.get_by_role("link", name="Open in a map")
    assert f"mlat={latitude:.5f}&mlon={longitude:.5f}" in link.get_attribute("href")
    with page.expect_download() as download:
        page.get_by_role("link", name="Patrol as GPX").click()
    assert "<trkpt" in download.value.path().read_text()


def test_the_base_map_puts_the_right_tile_under_the_fault(page, start_service):
    """Each tile is red where it holds the fault by the slippy map's formula, and otherwise green."""
    degrees = geographic_grid().network.coordinates
    longitude, latitude = (0.6 * one + 0.4 * other for one, other in zip(degrees["m4"], degrees["m5"], strict=True))
    mercator = math.log(math.tan(math.pi / 4 + math.radians(latitude) / 2))

    def serve(route):
        zoom, column, row = map(int, route.request.url.split("/")[-3:])
        x, y = 256 * (2**zoom * (longitude + 180) / 360 - column), 256 * (2**zoom * (1 - mercator / math.pi) / 2 - row)
        shapes = f'<rect width="256" height="256" fill="#0f0"/><circle cx="{x}" cy="{y}" r="8" fill="#f00"/>'
        body = f'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256">{shapes}</svg>'
        route.fulfill(body=body, content_type="image/svg+xml")

    tiles = f"http://127.0.0.1:{free_port()}"
    page.route(f"{tiles}/**", serve)
    service = start_service(geographic_grid(), tile_url=tiles + "/{z}/{x}/{y}", tile_credit="Tiles of the test")
    service.publish(fault_event(time.time(), search=[]))
    page.goto(service.url)
    expect(page.get_by_text("Tiles of the test")).to_be_visible()
    x, y = centre(page, ".pin.fault i")
    page.locator(".pins").evaluate("(pins) => (pins.hidden = true)")

    def screen_redness(dx, dy):
        """From a screenshot, as a script cannot read a canvas that holds another origin's image."""
        shot = page.screenshot(clip={"x": x + dx, "y": y + dy, "width": 1, "height": 1})
        return page.evaluate(REDNESS_OF_PNG, base64.b64encode(shot).decode())

    deadline = time.monotonic() + PATIENCE_S
    while not (screen_redness(0, -3) > 50 and screen_redness(0, 3) > 50):
        assert time.monotonic() < deadline
    assert screen_redness(0, -25) < -50


def test_a_bus_is_found_among_8500_nodes(page, start_service):
    site = Site(version=1, name="large", measurements=[{"voltage": "m1047515", "channels": {"A": "VA"}}])
    service = start_service(MeteredNetwork(site, read_opendss(reference("acceptance/sites/ieee8500.dss"), None)))
    page.goto(service.url)
    expect(page.locator(".pin.source i")).to_be_visible()
    page.keyboard.press("/")
    page.keyboard.type("M1047515\n")
    expect(page.locator(".pin.picked")).to_have_text("Bus M1047515")
    assert centre(page, ".pin.pmu i") == pytest.approx(centre(page, ".map canvas"), abs=1.5)
    page.keyboard.type("x\n")
    expect(page.get_by_text("Nothing has that name.")).to_be_visible()
