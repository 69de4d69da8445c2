"""The API as probes, programs, browsers and slips of the finger reach it."""

import httpx
import pytest

from service.api import BrowserPolicy, Tokens
from service.errors import UsageError
from service.store import StoreError
from tests.support.api import alert

BROWSER = {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0", "Accept-Language": "en"}
ACKNOWLEDGE = "/v1/alerts/a0/acknowledge"
ALLOWED = BrowserPolicy.allowing(["Grid.test:8000"], ["https://OPS.test:443/"], "127.0.0.1")


@pytest.mark.parametrize(
    ("path", "detail"),
    [
        ("/v1/alerts?brnach=L1", "no parameter 'brnach'; did you mean 'branch'?"),
        ("/v1/alerts/stream?knd=sensor_fault", "did you mean 'kind'?"),
        ("/v1/jacobian/4?Format=csv", "did you mean 'format'?"),
        ("/v1/sources?at=2026-01-01", "no parameter 'at'; it takes none"),
    ],
)
def test_an_unknown_parameter_is_refused_with_the_nearest_name(api, path, detail):
    response = api.get(path)
    assert response.status_code == 422 and response.json()["detail"].endswith(detail)


def test_a_cache_buster_and_a_probes_parameters_pass(api):
    assert {api.get(path).status_code for path in ("/v1/jacobian?_=17", "/healthz?probe=1", "/?from=mail")} == {200}


@pytest.mark.parametrize("path", ["/healthz", "/", "/v1/site", "/v1/jacobian?format=csv", "/v1/alerts", "/v1/no"])
def test_head_is_get_without_the_body(api, path):
    head, get = api.head(path), api.get(path)
    assert (head.status_code, head.content) == (get.status_code, b"")
    assert head.headers["content-length"] == get.headers["content-length"]


def test_head_of_the_stream_ends_and_head_needs_the_token(api, serve):
    assert api.head("/v1/alerts/stream").headers["content-type"].startswith("text/event-stream")
    assert "gridjac_subscribers 0.0" in api.get("/metrics").text
    assert serve(Tokens(read="secret")).head("/v1/site").status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (BROWSER | {"Host": "other.test:8000"}, 421),
        ({"Host": "other.test", "User-Agent": "curl/8", "Accept-Language": "*"}, 421),
        (BROWSER | {"Origin": "http://other.test"}, 403),
        (BROWSER | {"Origin": "null"}, 403),
        (BROWSER | {"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, 403),
        (BROWSER | {"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        (BROWSER | {"Host": "[::1]:8000"}, 200),
        (BROWSER | {"Host": "grid.test", "Origin": "http://grid.test"}, 200),
        (BROWSER | {"Origin": "https://ops.test", "Sec-Fetch-Site": "cross-site"}, 200),
        (BROWSER | {"Origin": "https://proxy.test", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "gridjac:8000"}, 200),
        ({"Host": "gridjac", "User-Agent": "node", "Accept-Language": "*", "Sec-Fetch-Mode": "cors"}, 200),
        ({"Host": "gridjac", "User-Agent": "Mozilla/5.0 (Windows NT 10.0) WindowsPowerShell/5.1"}, 200),
    ],
)
def test_with_no_token_only_programs_and_our_own_pages_read_and_acknowledge(serve, loop, headers, status):
    api = serve(browsers=ALLOWED)
    loop.call(api.backend.alerts.add([alert(0)]))
    assert api.get("/v1/alerts", headers=headers).status_code == status
    assert api.post(ACKNOWLEDGE, headers=headers).status_code == status
    assert api.json("/v1/alerts")["alerts"][0]["acknowledged"] == (status == 200)


def test_a_token_serves_under_any_name_and_an_allowed_origin_may_send_it(serve):
    api, page = serve(Tokens(write="secret"), ALLOWED), BROWSER | {"Origin": "https://ops.test"}
    asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    assert api.options(ACKNOWLEDGE, headers=page | asked).status_code == 200
    answer = api.get("/v1/site", headers=page | {"Authorization": "Bearer secret", "Host": "other.test"})
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, "https://ops.test")
    assert "access-control-allow-origin" not in api.get("/healthz", headers={"Origin": "https://other.test"}).headers


@pytest.mark.parametrize(("hosts", "origins"), [(["https://a.test"], []), (["*"], []), ([], ["a.test"]), ([], ["*"])])
def test_a_flag_that_could_never_match_is_refused(hosts, origins):
    with pytest.raises(UsageError, match="--allow-"):
        BrowserPolicy.allowing(hosts, origins, "127.0.0.1")


def test_only_the_stream_takes_its_token_in_the_url(serve, loop):
    api = serve(Tokens(read="a+b/c="))
    with api.events(params={"access_token": "a+b/c="}) as events:
        loop.call(api.backend.alerts.add([alert(0)]))
        assert next(events)["id"] == "a0"
    assert api.get("/v1/alerts/stream?access_token=wrong").status_code == 401
    assert api.get("/v1/alerts", params={"access_token": "a+b/c="}).status_code == 401


@pytest.mark.parametrize(("resume", "first"), [({"Last-Event-ID": "a0"}, "a1"), ({}, "a2")])
def test_an_event_source_that_comes_while_redis_is_away_is_kept_waiting(api, loop, monkeypatch, resume, first):
    async def away(*_):
        raise StoreError("Redis is away")

    with api.events() as events:
        loop.call(api.backend.alerts.add([alert(0), alert(1)]))
        assert [next(events)["id"], next(events)["id"]] == ["a0", "a1"]
    for call in ("newest", "cursor_of"):
        monkeypatch.setattr(api.backend.alerts, call, away)
    with pytest.raises(httpx.HTTPStatusError, match="503"), api.events(headers=resume):
        pass
    with api.events(headers=resume | {"Accept": "text/event-stream"}) as events:
        loop.call(api.backend.alerts.add([alert(2)]))
        monkeypatch.undo()
        assert next(events)["id"] == first


def test_no_cache_keeps_a_body_with_an_age_in_it_and_a_304_has_the_age_now(api):
    first = api.get("/v1/jacobian")
    api.backend.silent_seconds = 3
    api.context.live.expire()
    again = api.get("/v1/jacobian", headers={"If-None-Match": first.headers["etag"]})
    assert (first.headers["cache-control"], again.status_code) == ("no-store", 304)
    assert float(again.headers["gridjac-age-seconds"]) >= 3
