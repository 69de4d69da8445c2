import shutil

import pytest

from tests.support.processes import PATIENCE


@pytest.fixture(scope="module")  # no longer, since asyncio.run fails in a thread that Playwright holds
def browser():
    from playwright.sync_api import expect, sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "the browser tests need chromium on PATH"
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """Fails its test on an error in a script, a breach of the security policy, or a request to a second origin."""
    page, faults, origins = (
        browser.new_page(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Kolkata"),
        [],
        set(),
    )
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield page
    page.context.close()
    assert faults == []
    assert len(origins) == 1
