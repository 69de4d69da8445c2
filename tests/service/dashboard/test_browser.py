"""The page in headless Chromium, against the real service."""

import re
import signal
from dataclasses import replace
from functools import partial

import pytest

from service.cases import load_case
from service.simulator import Switching, tile
from tests.support.commands import Command
from tests.support.plant import Plant
from tests.support.processes import Served, free_port
from tests.support.receivers import http_receiver

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.browser


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def find(page, bus):
    page.get_by_label("Find a bus").fill(bus)
    page.keyboard.press("Enter")


def shown(locator):
    """The numbers in an element's text."""
    return [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e-\d+)?", locator.inner_text().replace("\u2212", "-"))]


def test_each_state_is_told_apart_and_the_page_recovers(page, tmp_path):
    port, status, banner = free_port(), page.locator("#status"), page.locator("#banner")
    with Plant(tmp_path) as plant:
        with Served(plant.site, "--port", port) as served:
            page.goto(served.url)
            expect(status).to_have_text("Learning")
            expect(page.locator(".bus.pending")).to_have_count(13)
            expect(page.locator("#sources .badge")).to_have_text("waiting")
            served.jacobian_at(plant.send(60))
            expect(page.locator(".bus.good")).to_have_count(13)
            expect(status).to_have_text("Stale")
            expect(banner).to_contain_text(re.compile(r"is \d+ s old"))
            served.stop()
            expect(status).to_have_text("Disconnected")
            expect(page.locator(".bus.good")).to_have_count(13)
        plant.hang_up()
        with Served(plant.site, "--port", port) as served:
            served.until(lambda: plant.send(0.1) and status.inner_text() == "Live" and banner.is_hidden())


def test_the_numbers_are_the_services_own(page, tmp_path):
    with Plant(tmp_path) as plant, Served(plant.site) as served:
        jacobian = served.jacobian_at(plant.send(60))
        page.goto(served.url)
        expect(page.locator("#jacobian .hint")).to_contain_text("22")
        page.locator("canvas").hover(position={"x": 62, "y": 46})
        tooltip, entries = page.get_by_role("tooltip"), jacobian["entries"]
        expect(tooltip.locator("strong")).to_have_text("∂P 2 / ∂θ 2")
        first = list(zip(entries["row"], entries["column"])).index((0, 0))
        value, stderr = shown(tooltip.locator("dl"))
        assert value == pytest.approx(entries["value"][first], rel=1e-3)
        assert stderr == pytest.approx(entries["stderr"][first], rel=0.06)

        page.locator('[data-bus="14"] .mark').click()
        expect(page.locator("#bus .rows thead")).to_have_text(re.compile("∂P 14.*∂Q 14"))
        expect(page.locator("#bus .rows tbody th")).to_have_text([f"∂{x} {bus}" for x in "θV" for bus in (9, 13, 14)])
        reactance = page.locator("#bus .parameters tr", has_text="L17").locator("td").nth(1)
        expect(reactance).to_contain_text("±")
        branch = served.json("/v1/branches")["branches"][16]
        assert shown(reactance) == pytest.approx([branch["x"], branch["x_stderr"]], abs=branch["x_stderr"] / 3)
        margin = shown(page.locator(".tile", has_text="Stability margin").locator("b"))
        assert margin == pytest.approx([served.json("/v1/stability")["min_singular_value"]], rel=0.01)
        expect(page.locator("#stability .now")).to_be_visible()
        expect(page.locator("body")).not_to_contain_text(re.compile("truth|trip"))


def test_a_trip_is_pushed_and_does_not_wait_for_a_poll(page, tmp_path):
    with Plant(tmp_path, switchings=[Switching(61, "L3")]) as plant, Served(plant.site) as served:
        served.jacobian_at(plant.send(60))
        with page.expect_response("**/v1/alerts/stream"):
            page.goto(served.url)
        page.route("**/v1/site", lambda route: route.abort())
        plant.send(2)
        expect(page.locator('.flag[data-branch="L3"]')).to_have_text("L3")
        expect(page.locator('[data-branch="L3"] .line')).to_have_css("stroke-dasharray", "6px, 5px")
        expect(page.locator("#alerts h3", has_text="Branch opened")).to_contain_text("L3")


def test_the_token_is_asked_for_and_only_the_read_write_one_acknowledges(page, tmp_path):
    tokens = {"GRIDJAC_TOKEN": "writer", "GRIDJAC_READ_TOKEN": "reader"}

    def enter(token, asked):
        expect(page.get_by_role("dialog")).to_contain_text(asked)
        page.get_by_label("Token", exact=True).fill(token)
        page.keyboard.press("Enter")

    with (
        Plant(tmp_path, switchings=[Switching(60, "L3")]) as plant,
        Served(plant.site, env=tokens, headers={"Authorization": "Bearer reader"}) as served,
    ):
        plant.send(62)
        page.goto(served.url)
        alert = page.locator("#alerts article", has_text="Branch opened")
        enter("wrong", asked="needs a token")
        enter("reader", asked="did not accept")
        alert.get_by_role("button", name="Acknowledge").click()
        enter("writer", asked="can only read")
        assert not served.alerts()[0]["acknowledged"]
        alert.get_by_role("button", name="Acknowledge").click()
        served.until(lambda: served.alerts()[0]["acknowledged"])
        page.reload()
        expect(alert).to_contain_text("Acknowledged")


def test_names_that_hold_html_stay_text(page, tmp_path):
    bus, name, case = "<img src=x>", "<script>alert(1)</script><marquee>", load_case("case14")
    case = replace(case, topology=replace(case.topology, bus_ids=("1", bus, *case.topology.bus_ids[2:])))
    with Plant(tmp_path, case, switchings=[Switching(60, "L3")], name=name) as plant:
        site = plant.site.read_text().replace("[[source]]", f'[[source]]\nname = "{name}"')
        plant.site.write_text(site.replace('"BUS14/I"', f'"BUS{bus}/J"'))
        with Served(plant.site) as served:
            plant.send(62)
            (encoder,) = plant.wire.encoders
            encoder.data = partial(encoder.data, stat=[0, 0x8000, *[0] * 12])  # the second station reports an error
            plant.send(0.1)
            page.goto(served.url)
            expect(page.locator("#sources")).to_contain_text(f"Flagged: BUS{bus}")
            expect(page.locator("#banner")).to_contain_text(f"BUS{bus}/J")
            expect(page.locator("#site-name")).to_have_text(name)
            expect(page.locator("#sources h3")).to_contain_text(name)
            page.locator("#alerts").get_by_role("button", name=bus).first.click()
            expect(page.locator("#bus-title")).to_have_text(f"Bus {bus}")
            page.locator(f'[data-bus="{bus}"] .mark').hover()
            expect(page.get_by_role("tooltip")).to_contain_text(bus)
            expect(page.locator(".labels")).to_contain_text(bus)
            assert page.locator("img[src=x], marquee, body script").count() == 0


def test_weak_and_unobservable_buses_have_shapes_of_their_own(page, tmp_path):
    with Plant(tmp_path) as plant:
        unmetered = re.sub(r'(voltage|injection) = "BUS1[01]/.*', "", plant.site.read_text())
        plant.site.write_text(unmetered)
        with Served(plant.site) as served:
            statuses = served.jacobian_at(plant.send(20))["row_status"]
            assert set(statuses) == {"good", "weak", "unobservable"}
            page.goto(served.url)
            assert len({page.locator(f".bus.{status} .mark").first.get_attribute("d") for status in statuses}) == 3
            expect(page.locator('[data-bus="10"]')).to_have_class("bus unobservable")
            expect(page.locator("#summary")).to_contain_text(f"{statuses.count('unobservable')} unobservable")


def test_a_bus_can_be_found_among_two_thousand(page, tmp_path):
    with Plant(tmp_path, tile(load_case("case118"), 17)) as plant, Served(plant.site) as served:
        page.goto(served.url)
        expect(page.locator(".bus")).to_have_count(2006)
        neighbour = page.locator(".labels").get_by_text("51.9", exact=True)
        expect(neighbour).to_be_hidden()
        find(page, "52.9")
        expect(neighbour).to_be_in_viewport()
        expect(page.locator("#bus .parameters tbody tr")).to_have_count(2)
        page.locator("#network").get_by_role("button", name="Show all").click()
        expect(neighbour).to_be_hidden()


def test_the_demo_switches_on_a_click_and_shows_the_truth_in_either_theme(page, tmp_path):
    with Command(tmp_path, "demo", "--port", 0, "--manual") as demo:
        demo.prints("rows good")
        page.emulate_media(color_scheme="dark")
        page.goto(demo.prints(r"http://\S+")[0])
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator(".tile", has_text="vs truth")).to_contain_text("%")
        page.mouse.click(*centre(page.locator('.branch[data-branch="L3"] .line')))
        page.mouse.click(*centre(page.locator('.flag[data-branch="L3"] .cross').first))
        expect(page.locator("#alerts h3")).to_contain_text(["Branch closed", "Branch opened"])
        expect(page.locator(".flag")).to_have_count(0)
        page.get_by_role("button", name="Acknowledge all").click()
        expect(page.locator("#alerts .acknowledged", has_text="Branch")).to_have_count(2)
        find(page, "3")
        expect(page.locator("#bus .parameters")).to_contain_text("true 0.198")

        expect(page.locator("body")).to_have_css("background-color", "rgb(13, 18, 24)")
        page.get_by_role("button", name="Light").click()
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(238, 241, 245)")
        demo.stop(signal.SIGTERM)


def test_a_receiver_that_refuses_is_shown_and_can_skip_the_alert(page, tmp_path):
    with http_receiver() as receiver:
        receiver.dislikes = b"branch_opened"
        webhook = {"url": f"http://127.0.0.1:{receiver.server_port}/", "secret": "signing-key"}
        with (
            Plant(tmp_path, "case9", switchings=[Switching(20, "L5")], webhook=[webhook]) as plant,
            Served(plant.site) as served,
        ):
            page.goto(served.url)
            plant.send(22)
            expect(page.locator("#receivers")).to_contain_text("It answered 400")
            page.get_by_role("button", name="Show the first").click()
            expect(page.locator("#alert-title")).to_have_text("Branch opened L5")
            page.get_by_role("button", name="Skip it").click()
            expect(page.locator("#receivers")).to_be_hidden()
            assert served.json("/v1/receivers")["receivers"][0]["skips"] == 1
