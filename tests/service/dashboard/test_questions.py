"""Questions put to the page. L5 opens at 30 s and closes at 34 s; from 40 to 55 s there are no frames."""

import re

import pytest

from service.simulator import START_US, Simulation, Switching, Wire
from service.site import Site
from tests.support.api import Loop, SetBackend, serving
from tests.support.history import estimate, stored_and_served

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    switchings = [Switching(30, "L5"), Switching(34, "L5", closed=True)]
    simulation = Simulation("case9", seed=2, wander=0.05, switchings=switchings)
    with (
        Loop(tmp_path_factory.mktemp("redis")) as loop,
        stored_and_served(loop, Wire(simulation).site(case={"file": "case9"})) as api,
    ):
        before, _, after = simulation.run(40), simulation.run(15), simulation.run(5)
        estimate(loop, api.store, before, after)
        yield api


def numbers(locator):
    return [float(text) for text in re.findall(r"-?\d+\.?\d*", locator.inner_text().replace("\u2212", "-"))]


def test_an_alert_shows_its_evidence_and_takes_a_name_and_a_note(page, api):
    alert, panel = api.json("/v1/alerts", kind="branch_opened")["alerts"][0], page.locator("#alert")
    page.goto(str(api.base_url))
    page.get_by_text(alert["message"]).click()
    expect(panel.locator(".trip-label")).to_have_text("onset")
    flows = [alert["evidence"][f"p_mw_{when}"] for when in ("before", "after")]
    assert numbers(panel.locator(".flows tbody tr").first) == pytest.approx(flows, rel=0.01, abs=0.001)
    with page.expect_download() as download:
        panel.get_by_role("button", name="Download").click()
    assert download.value.path().read_bytes() == api.get(f"/v1/alerts/{alert['id']}/trace").content

    panel.get_by_label("Your name").fill("Shift A")
    panel.get_by_label("Note").fill("<img src=x> planned")
    page.keyboard.press("Enter")
    expect(panel.locator(".said")).to_contain_text("<img src=x> planned")
    expect(page.locator("#alerts .acknowledged")).to_contain_text("by Shift A")

    panel.get_by_role("button", name="after").click()
    expect(page.locator(".flag")).to_have_text("L5")
    panel.get_by_role("button", name="before").click()
    expect(page.locator(".flag")).to_have_count(0)


def test_the_slider_shows_the_past_and_its_gaps_in_either_zone(page, api):
    page.goto(str(api.base_url))
    slider, banner = page.get_by_label("Time", exact=True), page.locator("#banner")
    slider.fill(str(START_US // 10**6 + 32))
    expect(banner).to_contain_text("the grid at 2026-01-01 05:30:32 UTC+5:30")
    expect(page.locator(".flag")).to_have_text("L5")
    page.get_by_role("button", name="UTC").click()
    page.get_by_label("Exact time").fill("2026-01-01T00:00:50")
    expect(banner).to_contain_text("no frames at 2026-01-01 00:00:50 UTC")
    expect(page.locator(":is(#timeline, #stability) .gap")).to_have_count(2)
    page.get_by_label("Exact time").fill("2025-01-01T00:00:01")
    expect(banner).to_contain_text("it begins at")
    expect(page.locator(".bus.good")).to_have_count(0)
    page.get_by_role("button", name="Now", exact=True).click()
    expect(page.locator("#clock")).to_have_text("2026-01-01 00:00:59 UTC")


def test_a_line_shows_its_flow_its_trend_and_what_its_opening_would_do(page, api):
    page.goto(str(api.base_url))
    box, panel = page.locator('.branch[data-branch="L5"] .line').bounding_box(), page.locator("#branch")
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    branch = api.json("/v1/branches")["branches"][4]
    assert numbers(panel.locator(".flow")) == pytest.approx([branch["p_mw"], branch["q_mvar"]], rel=0.01)
    expect(panel.locator(".trip-label")).to_contain_text(["closed"])
    assert panel.locator(".trend").get_attribute("d").count("M") == 2  # broken at the gap
    panel.get_by_role("button", name="What if it opens?").click()
    after = {one["id"]: one for one in api.post("/v1/what-if", json={"open": ["L5"]}).json()["branches"]}
    first = panel.locator(".moved tbody tr").first
    assert numbers(first.locator("td").nth(1)) == pytest.approx(
        [after[first.locator("th").inner_text()]["p_mw"]], rel=0.01
    )


def test_the_outages_are_the_services_and_the_branches_and_alerts_can_be_searched(page, api):
    page.goto(str(api.base_url))
    page.get_by_role("button", name="Outages").click()
    worst = [outage["branch"] for outage in api.json("/v1/contingencies")["contingencies"]]
    expect(page.locator("#outages [data-what-if]")).to_have_text(worst)
    page.locator('#outages [data-what-if="L4"]').click()
    expect(page.locator("#branch .verdict")).to_contain_text("1 bus is cut off")

    page.get_by_role("button", name="Branches").click()
    names = page.locator("#branches tbody [data-show-branch]")
    page.locator("#branches").get_by_role("button", name="x Ω").click()
    expect(names).to_contain_text(["L3", "L8", "L5"])
    page.get_by_label("Search the branches").fill("l8")
    expect(names).to_have_text(["L8"])

    titles = page.locator("#alerts .title")
    page.get_by_label("Kind of alert").select_option("branch_opened")
    expect(titles).to_have_text(["Branch opened"])
    expect(page.locator("#alerts .filtered")).to_contain_text("1 unacknowledged hidden")
    page.get_by_label("Search the alerts").fill("L2")
    expect(titles).to_have_count(0)
    page.locator("#alerts").get_by_role("button", name="Show all").click()
    expect(titles).to_have_text(["Branch closed", "Branch opened"])


@pytest.mark.parametrize("size", [(360, 740), (820, 1180), (3840, 2160)])
def test_nothing_sticks_out_at_any_size(page, api, size):
    page.set_viewport_size(dict(zip(("width", "height"), size)))
    page.goto(str(api.base_url))
    page.locator("#alerts .title").first.click()
    expect(page.locator("#alert .trend")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == size[0]
    assert page.locator("#outages").is_visible() == (size[0] > 2200)


def test_buses_stand_at_their_coordinates_across_the_date_line_and_the_others_between_them(page, tmp_path):
    places = {"West": (-17, 179), "East": (-17, -179), "North": (-16, 179), "Beside": (-16, 179)}
    buses = [{"id": name, "latitude": north, "longitude": east} for name, (north, east) in places.items()]
    ends = [("West", "Between"), ("Between", "East"), ("West", "North"), ("North", "Beside")]
    site = Site.model_validate(
        {"bus": [*buses, {"id": "Between"}], "branch": [{"id": a + b, "from": a, "to": b} for a, b in ends]}
    )
    with Loop(tmp_path) as loop, serving(loop, site, SetBackend(site, loop)) as api:
        page.goto(str(api.base_url))
        boxes = {bus.id: page.locator(f'[data-bus="{bus.id}"] .mark').bounding_box() for bus in site.buses}
    at = {name: complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for name, box in boxes.items()}
    across, up = at["East"] - at["West"], (at["North"] + at["Beside"]) / 2 - at["West"]
    assert (across.real > 100, across / up) == (True, pytest.approx(2j * 0.959, abs=0.02))  # cos 16.5°
    assert at["Between"] == pytest.approx(at["West"] + across / 2, abs=1)
    assert abs(at["North"] - at["Beside"]) > 14
