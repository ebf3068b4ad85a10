"""How much work a frame of the console's map takes on a site's feeder, beside the demo's 55 buses.

    uv run python -m benchmarks.console SITE

Needs `chromium` on PATH. Times are the processor's on the page's own thread, so a busy machine hardly moves them.
There is no GPU here: the canvas is drawn in software, which is the slowest case.
"""

import shutil
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from faultlocus.grid.site_file import load_grid, load_site
from tests.service.api.rig import simulator
from tests.service.console.conftest import QUIET
from tests.service.console.scripted import ScriptedService

FRAMES = 120
PAN = """async (canvas, frames) => {
    for (let frame = 0; frame < frames; frame++) {
        canvas.dispatchEvent(new KeyboardEvent("keydown", { key: frame % 2 ? "ArrowLeft" : "ArrowRight" }));
        await new Promise(requestAnimationFrame);
    }
}"""


def frame_times_ms(browser, grid):
    """While panning: with the whole feeder in view, and after each further three steps of zoom."""
    with TemporaryDirectory() as folder, closing(ScriptedService([(grid.site, grid)], Path(folder))) as service:
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(service.url)
        page.wait_for_selector(".pin.source i")
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s():
            return {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}[
                "TaskDuration"
            ]

        times_ms = []
        for _ in range(3):
            start_s = busy_s()
            page.locator(".map canvas").evaluate(PAN, FRAMES)
            times_ms.append((busy_s() - start_s) / FRAMES * 1000)
            for _ in range(3):
                page.locator(".map canvas").press("+")
        page.close()
        return times_ms


def main(site_file):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu", *QUIET])
        print("buses   ms a frame: whole    4 ×   17 ×")
        for grid in (simulator().grid, load_grid(load_site(site_file))):
            times = "".join(f"{each:7.1f}" for each in frame_times_ms(browser, grid))
            print(f"{len(grid.network.bus_nodes):5}{'':13}{times}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
