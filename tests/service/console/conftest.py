import shutil
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from faultlocus.grid.site import Site
from tests.service.api.rig import simulator
from tests.service.console.scripted import ScriptedService

PATIENCE_MS = 40_000  # generous, for a loaded machine
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


# Playwright runs an event loop in this thread while it is open, so it must close before other tests need one.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("no chromium on PATH, so the console is not tested in a browser")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *QUIET])


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the content policy, or a request that leaves this machine."""
    context = browser.new_context(viewport={"width": 1280, "height": 800}, timezone_id="UTC", reduced_motion="reduce")
    context.set_default_timeout(PATIENCE_MS)
    page, problems = context.new_page(), []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda message: "Content Security" in message.text and problems.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("http://127.0.0.1:", "data:")) or problems.append(request.url),
    )
    yield page
    context.close()
    assert not problems


@pytest.fixture
def start_service(tmp_path):
    """Starts the service for the demo feeder, or for the given grids and sites that have no model."""

    def start(*watched, **options):
        sites = [
            (each, None) if isinstance(each, Site) else (each.site, each) for each in watched or [simulator().grid]
        ]
        return running.enter_context(closing(ScriptedService(sites, tmp_path, **options)))

    with ExitStack() as running:
        yield start


@pytest.fixture
def service(start_service):
    return start_service()
