import json

from service.api import Tokens
from service.delivery import Dispatcher
from tests.support.api import alert
from tests.support.processes import wait_until
from tests.support.receivers import http_receiver


def test_a_refusing_receiver_shows_and_can_be_told_to_skip(serve, loop, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with http_receiver() as server:
        server.dislikes = b"Unwelcome"
        api = serve(notify=[{"name": "night desk", "url": f"json://127.0.0.1:{server.server_port}/TOKEN"}])
        backend, receivers = api.backend, api.context.site.receivers

        def shown(**wanted):
            return wait_until(lambda: [r for r in api.json("/v1/receivers")["receivers"] if r | wanted == r])[0]

        def skip(alert_id, name="night desk"):
            return api.post(f"/v1/receivers/{name}/skip", json={"alert": alert_id})

        with loop.running(Dispatcher(receivers, backend.alerts, backend.deliveries).run()):
            wait_until(lambda: loop.call(backend.deliveries.bookmark(receivers[0])))
            messages = ("First", "Unwelcome", "Backlog", "Last")
            loop.call(backend.alerts.add([alert(number, message=text) for number, text in enumerate(messages)]))
            failing = shown(state="failing", waiting=3)
            assert (failing["alert"], failing["last_error"]) == ("a1", "it answered 400")
            metrics = api.get("/metrics").text
            assert 'gridjac_receiver_up{receiver="night desk"} 0.0' in metrics
            assert "TOKEN" not in metrics + json.dumps(failing)

            assert skip("a0").json()["state"] == "failing"  # it has been delivered, so nothing changes
            assert [skip("a9").status_code, skip("a1", "day desk").status_code] == [404, 404]
            assert skip("a2").json()["state"] == "ok"
            assert shown(state="ok", waiting=0, deliveries=2)["skips"] == 1
    taken = [json.loads(body)["message"].split()[0] for status, _, body in server.requests if status == 200]
    assert taken == ["First", "Last"]


def test_skipping_needs_the_read_write_token(serve):
    api = serve(Tokens(read="look", write="touch"))
    headers = {"Authorization": "Bearer look"}
    assert api.get("/v1/receivers", headers=headers).json() == {"receivers": []}
    assert api.post("/v1/receivers/desk/skip", json={"alert": "a1"}, headers=headers).status_code == 403
