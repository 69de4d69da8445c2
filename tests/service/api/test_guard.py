import asyncio
import re
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import islice

import pytest

from service.api import Tokens
from service.api.guard import MOST_BODY_BYTES
from service.api.work import MOST_COSTLY_REQUESTS
from service.errors import UsageError
from tests.support.api import alert

TOKENS = Tokens(read="reading-secret", write="writing-secret")
READ, WRITE = ({"Authorization": f"Bearer {token}"} for token in (TOKENS.read, TOKENS.write))


def test_every_route_but_the_probes_needs_a_token(serve):
    api = serve(TOKENS)
    paths = api.json("/openapi.json")["paths"]
    answers = {path: api.request(method, path) for path, methods in paths.items() for method in methods}
    assert {path for path, answer in answers.items() if answer.status_code != 401} == {"/healthz", "/readyz"}
    assert answers["/metrics"].headers["www-authenticate"] == "Bearer"
    assert api.get("/").status_code == api.get("/docs").status_code == 200


def test_the_read_only_token_changes_nothing(serve, loop):
    api = serve(TOKENS)
    loop.call(api.backend.alerts.add([alert(0)]))
    assert (
        api.get("/v1/jacobian", headers=READ).status_code == api.get("/v1/jacobian", headers=WRITE).status_code == 200
    )
    assert api.post("/v1/what-if", headers=READ, json={"changes": [{"bus": "5", "p": 0.1}]}).status_code == 200
    assert api.post("/v1/alerts/a0/acknowledge", headers=READ).status_code == 403
    assert not api.get("/v1/alerts", headers=READ).json()["alerts"][0]["acknowledged"]
    assert api.post("/v1/alerts/a0/acknowledge", headers=WRITE).status_code == 200


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer ", "Bearer reading", "Basic reading-secret", "Bearer é"])
def test_what_is_not_a_token(header):
    assert (
        TOKENS.rights(header) == Tokens(write="w").rights(header) == Tokens(read="r").rights(header) == (False, False)
    )


def test_tokens_come_from_the_environment_and_are_never_shown(monkeypatch):
    monkeypatch.setenv("GRIDJAC_TOKEN", "secret\n")
    monkeypatch.setenv("GRIDJAC_READ_TOKEN", "")
    tokens = Tokens.from_environment()
    assert (tokens.rights("bearer secret"), tokens.read, "secret" in repr(tokens)) == ((True, True), None, False)
    monkeypatch.setenv("GRIDJAC_TOKEN", "secret€")
    with pytest.raises(UsageError, match="GRIDJAC_TOKEN") as raised:
        Tokens.from_environment()
    assert "secret" not in str(raised.value)


def test_readiness_gives_its_reasons_only_to_a_reader(serve):
    api = serve(TOKENS)
    api.backend.faults = ["no source has channel 'A/V'"]
    assert api.get("/readyz").json() == {"ready": False, "reasons": []}
    assert api.get("/readyz", headers=READ).json()["reasons"] == api.backend.faults


def test_another_sites_page_cannot_acknowledge(api):
    assert api.post("/v1/alerts/a0/acknowledge", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    assert api.post("/v1/alerts/a0/acknowledge", headers={"Sec-Fetch-Site": "same-origin"}).status_code == 404


def test_a_large_body_is_refused_whether_or_not_its_length_is_declared(api):
    body, headers = b" " * (MOST_BODY_BYTES + 1), {"Content-Type": "application/json"}
    assert api.post("/v1/what-if", content=body, headers=headers).status_code == 413
    assert api.post("/v1/what-if", content=iter([body]), headers=headers).status_code == 413


@pytest.mark.parametrize("body", ['{"changes": [{"bus": "5", "p": NaN}]}', '{"\\ud800": 1}', "{", "[" * 100_000])
def test_a_malformed_body_gets_one_plain_message(api, body):
    response = api.post("/v1/what-if", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code in (400, 422)
    assert isinstance(response.json()["detail"], str)


def test_costly_requests_are_turned_away_while_cheap_ones_go_on(api, loop):
    gate, frames = asyncio.Event(), api.backend.frames

    async def held_up(count):
        await gate.wait()
        return await frames(count)

    async def open_gate():
        gate.set()

    api.backend.frames = held_up
    with ThreadPoolExecutor(MOST_COSTLY_REQUESTS + 2) as pool:
        answers = as_completed([pool.submit(api.get, "/v1/batch") for _ in range(MOST_COSTLY_REQUESTS + 2)])
        assert [answer.result().status_code for answer in islice(answers, 2)] == [429, 429]
        assert api.get("/v1/jacobian").status_code == 200
        loop.call(open_gate())
        assert [answer.result().status_code for answer in answers] == [200] * MOST_COSTLY_REQUESTS


def test_the_docs_load_nothing_from_elsewhere(api):
    assets = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(assets) >= 2
    assert all(asset.startswith("/") and api.head(asset).status_code == 200 for asset in assets)


def test_a_batch_fit_that_would_take_too_long_is_refused(api):
    response = api.get("/v1/batch?method=tls-element&frames=20000")
    assert (response.status_code, "at most 5102 frames" in response.text) == (409, True)
