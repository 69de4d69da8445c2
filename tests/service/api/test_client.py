"""`gridjac.Client`, against the API on a real socket."""

import asyncio
from datetime import UTC, datetime

import pytest

import gridjac
from service.api import Tokens, create_app
from service.roles.web import listen, serve_http, url_of
from tests.support.api import alert


def client_of(api, token=None):
    return gridjac.Client(str(api.base_url), token, trust_env=False)


def test_each_route_comes_typed(api, learned):
    expected = learned[2].jacobians["network"]
    with client_of(api) as client:
        jacobian = client.jacobian()
        assert (jacobian.matrix() != expected.matrix()).nnz == 0 and not jacobian.stale
        assert client.jacobian("4").entry("P:4", "theta:5") == jacobian.entry("P:4", "theta:5")
        assert client.jacobian(method="wls", scaling="lnv").columns[-1] == "lnV:9"
        assert client.branches().branches[0].from_bus == client.site().buses[0].id == client.state().buses[0].id == "1"
        assert client.channels().channels[0].bus == "1" and client.stability().min_singular_value > 0
        assert (client.sources().sources, client.advice().advice) == ([], [])
        assert next(bus.vm for bus in client.what_if({"5": -0.1j}).buses if bus.id == "5") < 0
        assert [one.p_mw for one in client.what_if_open("L5", changes={"5": -0.1}).branches if one.id == "L5"] == [0]
        assert client.sensitivities(bus="2").ptdf["L1"] == pytest.approx(-1, abs=0.1)
        assert len(client.contingencies(2).contingencies) == 2 and client.branch_history("L5").points == []
        with pytest.raises(gridjac.ServiceError, match="404"):
            client.jacobian(at=datetime(2020, 1, 1, tzinfo=UTC))


def test_alerts_are_filtered_across_pages_and_acknowledged(api, loop, monkeypatch):
    monkeypatch.setattr("service.api.routes.alerts.PAGE", 2)
    monkeypatch.setattr("service.api.routes.alerts.MOST_PAGES_SEARCHED", 1)
    loop.call(api.backend.alerts.add([alert(0), alert(1, "branch_closed"), alert(2), alert(3), alert(4)]))
    with client_of(api) as client:
        assert client.acknowledge("a3", note="Planned").acknowledged
        assert client.alert("a3").acknowledgements[0].note == "Planned"
        found = client.alerts(kind="branch_opened", since=datetime(2026, 1, 1, 0, 0, 1, tzinfo=UTC), acknowledged=False)
    assert [one.id for one in found] == ["a2", "a4"]


def test_a_refusal_names_its_cause_and_is_not_retried(serve):
    api = serve(Tokens(read="secret"))
    with client_of(api, "wrong") as stranger, client_of(api, "secret") as reader:
        for status, mistake in [
            (401, lambda: next(stranger.follow("0"))),
            (404, lambda: next(reader.follow(bus="99"))),
            (403, lambda: reader.acknowledge("a0")),
        ]:
            with pytest.raises(gridjac.ServiceError, match=f"answered {status}: .") as raised:
                mistake()
            assert raised.value.status == status


def test_following_goes_on_through_a_restart_and_neither_loses_nor_repeats(api, loop, monkeypatch, caplog):
    monkeypatch.setattr("gridjac.client.RETRY_SECONDS", 0.05)
    log, message = api.backend.alerts, "A name with a\u2028break"

    async def serve_on(listener, delay=0):
        await asyncio.sleep(delay)
        with listener() as socket:
            await serve_http(create_app(api.context.site, api.backend, Tokens()), socket, None)

    first = listen("127.0.0.1", 0, False)
    port = first.getsockname()[1]
    with gridjac.Client(url_of(first, None), trust_env=False) as client:
        loop.call(log.add([alert(0)]))
        with loop.running(serve_on(lambda: first)):
            alerts = client.follow(kind=["branch_opened"])
            loop.call(log.add([alert(1, message=message)]))
            assert next(alerts).message == message
        with pytest.raises(gridjac.ServiceError, match=f"no answer from 127.0.0.1:{port}"):
            client.site()
        loop.call(log.add([alert(2, "branch_closed"), alert(3)]))
        with loop.running(serve_on(lambda: listen("127.0.0.1", port, False), delay=0.2)):
            assert next(alerts).id == "a3"
            alerts.close()
    assert caplog.text.count("will resume") == 1
