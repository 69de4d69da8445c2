"""The page in headless Chromium, on a result with a tie, a bus with no PMU and a demoted row."""

import pytest

from service.documents.base import iso_time
from service.simulator import START_US
from tests.support.api import Loop, SetBackend, alert, serving
from tests.support.substation import SITE, result

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser


def test_it_shows_what_is_not_measured_and_why_a_row_is_weak(page, tmp_path):
    opened = alert(9, branch="L3", buses=("5", "6")).model_copy(
        update={"earliest": iso_time(START_US), "open_ends": ("6",)}
    )
    with Loop(tmp_path) as loop, serving(loop, SITE, SetBackend(SITE, loop, result())) as api:
        loop.call(api.backend.alerts.add([opened]))
        page.goto(str(api.base_url))
        expect(page.locator(".bus:has(.hollow)")).to_have_attribute("data-bus", "5")
        expect(page.locator("#alerts")).to_contain_text("between 05:30:00 and 05:30:09")
        expect(page.locator("#alerts")).to_contain_text("Open at bus 6")
        expect(page.locator("#summary")).to_contain_text("L3, North")

        page.locator('[data-bus="7"] .mark').click()
        expect(page.locator("#bus .reason")).to_have_text("∂P 7, ∂Q 7 weak: the newest frames disagree with the model.")
        page.locator('[data-bus="5"] .mark').click()
        expect(page.locator("#bus .parameters .badge")).to_have_text(["open at 6", "on record"])
        page.locator('.flag[data-branch="North"] .open-mark').click()
        expect(page.locator("#bus .ties tbody")).to_have_text("Northopen")
