"""The API from scripts in a real browser, whose name other.test is mapped to loopback."""

import shutil

import pytest

from service.api import BrowserPolicy, Tokens
from service.store import StoreError
from tests.support.api import alert
from tests.support.processes import PATIENCE, wait_until

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def page():
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--no-proxy-server", "--host-resolver-rules=MAP other.test 127.0.0.1"]
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=path, args=flags).new_page()
        page.set_default_timeout(1000 * PATIENCE)
        yield page


def status(page, url, method="GET"):
    """0 if the browser keeps the answer from the page."""
    return page.evaluate("([url, method]) => fetch(url, {method}).then(r => r.status, () => 0)", [str(url), method])


def test_a_page_under_another_name_or_origin_neither_reads_nor_acknowledges(page, serve, loop):
    api = serve()
    origin = f"http://other.test:{api.base_url.port}"
    welcoming = serve(browsers=BrowserPolicy.allowing([], [f"http://localhost:{api.base_url.port}"], "127.0.0.1"))
    loop.call(api.backend.alerts.add([alert(0)]))
    page.goto(f"{origin}/healthz")
    assert status(page, "/v1/alerts") == status(page, "/v1/alerts/a0/acknowledge", "POST") == 421
    page.goto(f"http://localhost:{api.base_url.port}/healthz")
    assert status(page, api.base_url.join("/v1/alerts/a0/acknowledge"), "POST") == 0
    assert not api.json("/v1/alerts")["alerts"][0]["acknowledged"]
    assert status(page, welcoming.base_url.join("/v1/alerts/a0/acknowledge"), "POST") == 200


def test_an_event_source_with_a_token_outlasts_an_outage(page, serve, loop, monkeypatch):
    async def away(*_):
        raise StoreError("Redis is away")

    api = serve(Tokens(read="secret"))
    wait_until(lambda: api.context.feed.newest)
    monkeypatch.setattr(api.backend.alerts, "newest", away)
    page.goto(str(api.base_url.join("/healthz")))
    page.evaluate("""() => new Promise((opened, failed) => {
        const source = new EventSource("/v1/alerts/stream?access_token=secret");
        window.heard = new Promise((resolve) => (source.onmessage = (event) => resolve(event.lastEventId)));
        Object.assign(source, { onopen: () => opened(), onerror: failed });
    })""")
    loop.call(api.backend.alerts.add([alert(0)]))
    monkeypatch.undo()
    assert page.evaluate("window.heard") == "a0"


def test_the_age_that_a_page_reads_moves_on(page, api):
    page.goto(str(api.base_url.join("/healthz")))
    read = "fetch('/v1/jacobian').then(r => r.json()).then(found => found.age_seconds)"
    first = page.evaluate(read)
    api.backend.silent_seconds = 3
    api.context.live.expire()
    assert first < 3 <= page.evaluate(read)
