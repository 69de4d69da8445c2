import socket
from itertools import islice

import pytest

from service.api import feed
from service.api.routes import alerts as routes
from tests.support.api import alert
from tests.support.processes import wait_until


def ids(alerts):
    return [alert["id"] for alert in alerts]


def add(loop, api, *alerts):
    loop.call(api.backend.alerts.add(alerts))


def test_pages_follow_on_from_each_other(api, loop):
    add(loop, api, *map(alert, range(5)))
    first = api.json("/v1/alerts", limit=3)
    rest = api.json("/v1/alerts", limit=2, after=first["next"])
    assert (ids(first["alerts"]), ids(rest["alerts"]), rest["next"]) == (["a0", "a1", "a2"], ["a3", "a4"], None)
    assert ids(api.json("/v1/alerts", last=2)["alerts"]) == ["a3", "a4"]
    assert api.json("/v1/alerts", limit=3, after="0") == first
    assert api.get("/v1/alerts?after=nothing").status_code == 404


def test_filters_and_acknowledgement(api, loop):
    doubtful = alert(3, branch=None, buses=()).model_copy(update={"candidates": ("L2", "L3")})
    add(loop, api, alert(0), alert(1, "branch_closed"), alert(2, "sensor_fault", None, ("7",)), doubtful)
    assert api.post("/v1/alerts/a1/acknowledge").json()["acknowledged"]
    assert api.post("/v1/alerts/a9/acknowledge").status_code == 404
    for params, expected in (
        ({"kind": ["branch_closed", "sensor_fault"]}, ["a1", "a2"]),
        ({"bus": "7"}, ["a2"]),
        ({"branch": "L3"}, ["a3"]),
        ({"since": "2026-01-01T01:00:02+01:00"}, ["a2", "a3"]),
        ({"acknowledged": False}, ["a0", "a2", "a3"]),
        ({"branch": "L1", "last": 1}, ["a1"]),
    ):
        assert ids(api.json("/v1/alerts", **params)["alerts"]) == expected


def test_a_filter_that_could_never_match_is_refused(api):
    for path in ("/v1/alerts?bus=55", "/v1/alerts/stream?bus=55", "/v1/alerts/stream?branch=l55"):
        refused = api.get(path)
        assert (refused.status_code, "55'" in refused.json()["detail"]) == (404, True)


def test_a_search_that_is_cut_short_says_where_to_go_on(api, loop, monkeypatch):
    monkeypatch.setattr(routes, "PAGE", 2)
    add(loop, api, *map(alert, range(25)), alert(25, "sensor_fault"))
    page = api.json("/v1/alerts", kind="sensor_fault")
    assert page == {"alerts": [], "next": "a19"}
    assert ids(api.json("/v1/alerts", kind="sensor_fault", after="a19")["alerts"]) == ["a25"]


def test_the_stream_starts_from_now_and_is_filtered(api, loop):
    add(loop, api, alert(0))
    with api.events() as everything, api.events(params={"kind": "branch_closed"}) as closings:
        add(loop, api, alert(1, message="two\nlines"), alert(2, "branch_closed"))
        assert next(everything)["message"] == "two\nlines"
        assert next(everything)["id"] == next(closings)["id"] == "a2"


def test_the_stream_resumes_with_nothing_lost_or_repeated(api, loop):
    add(loop, api, *map(alert, range(3)))
    with api.events(headers={"Last-Event-ID": "a0"}) as events:
        add(loop, api, alert(3))
        assert ids(islice(events, 3)) == ["a1", "a2", "a3"]
        add(loop, api, alert(4))
        assert next(events)["id"] == "a4"


def test_a_subscriber_that_is_cut_off_before_any_alert_can_resume(api, loop):
    with api.stream("GET", "/v1/alerts/stream") as response:
        opening = next(response.iter_lines())
    add(loop, api, alert(0))
    with api.events(headers={"Last-Event-ID": opening.removeprefix("id: ")}) as events:
        assert next(events)["id"] == "a0"


def test_a_subscriber_that_does_not_read_holds_nothing_up_and_loses_nothing(api, loop, monkeypatch):
    monkeypatch.setattr(feed, "RECENT_ALERTS", 4)
    with socket.socket() as slow, api.events() as quick:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        slow.connect((api.base_url.host, api.base_url.port))
        slow.sendall(b"GET /v1/alerts/stream HTTP/1.0\r\nLast-Event-ID: 0\r\n\r\n")
        for number in range(40):  # 10 MB, which no socket buffers
            add(loop, api, alert(number, message="x" * 250_000))
            assert next(quick)["id"] == f"a{number}"
        heard = (line[4:].strip().decode() for line in slow.makefile("rb") if line.startswith(b"id: "))
        assert list(islice(heard, 40)) == [f"a{number}" for number in range(40)]


def test_subscribers_are_limited_and_one_that_leaves_frees_its_seat(api, monkeypatch):
    monkeypatch.setattr(routes, "MOST_SUBSCRIBERS", 1)
    with api.events():
        assert api.get("/v1/alerts/stream").status_code == 429
    wait_until(lambda: "gridjac_subscribers 0.0" in api.get("/metrics").text)


def test_alerts_filter_by_their_latest_onset(api, loop):
    loop.call(api.backend.alerts.add([alert(number) for number in range(4)]))
    found = api.json("/v1/alerts", since=alert(1).time, until=alert(2).time)["alerts"]
    assert [one["id"] for one in found] == ["a1", "a2"]
    assert api.get("/v1/alerts", params={"since": alert(2).time, "until": alert(1).time}).status_code == 422


@pytest.mark.parametrize("body", [b'{"by": "a script"}', b"[1]", b"seen=yes", b"\xff"])
def test_an_acknowledgement_may_come_with_any_body_as_in_the_first_release(api, loop, body):
    loop.call(api.backend.alerts.add([alert(0)]))
    answer = api.post("/v1/alerts/a0/acknowledge", content=body, headers={"Content-Type": "application/json"}).json()
    assert (answer["acknowledged"], answer["acknowledgements"]) == (True, [])


def test_acknowledgements_keep_each_name_and_note_once_up_to_a_limit(api, loop):
    loop.call(api.backend.alerts.add([alert(0)]))
    path, first = "/v1/alerts/a0/acknowledge", {"name": "Shift A", "note": "<b>Planned</b>, Süd"}
    for body in (first, None, first, {"note": " Again "}):
        api.post(path, json=body).raise_for_status()
    kept = api.json("/v1/alerts/a0")
    assert [(one["name"], one["note"]) for one in kept["acknowledgements"]] == [(*first.values(),), (None, "Again")]
    assert (kept["acknowledged"], kept["evidence"]["trace"]) == (True, None)
    assert api.get("/v1/alerts/a0/trace").status_code == 404
    assert api.post(path, json={"note": "x" * 1001}).status_code == 422
    assert (
        api.post(path, content=rb'{"name": "\ud800"}', headers={"Content-Type": "application/json"}).status_code == 422
    )
    assert [api.post(path, json={"note": str(number)}).status_code for number in range(9)] == [200] * 8 + [409]
