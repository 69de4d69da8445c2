import hmac
import json
import logging

import pytest

from service.delivery import Dispatcher
from service.errors import UsageError
from service.site import Webhook
from service.store import DeliveryLog
from tests.support.api import alert
from tests.support.processes import free_port, wait_until
from tests.support.receivers import http_receiver
from tests.support.servers import certificate

SECRET, PATH_TOKEN = "signing-secret", "token-in-the-path"


def hook(port, scheme="http", **keys):
    return Webhook(url=f"{scheme}://127.0.0.1:{port}/{PATH_TOKEN}", secret=SECRET, **keys)


def taken(receiver):
    return [json.loads(body)["id"] for status, _, body in receiver.requests if status == 200]


def dispatcher(loop, log, webhooks):
    return Dispatcher(webhooks, log, DeliveryLog(loop.connection))


def bookmark(loop, webhook):
    return loop.call(loop.connection.call("HGET", "gridjac:{site}:bookmarks", f"webhook:{webhook.name}"))


def test_new_alerts_of_the_chosen_kinds_are_signed_and_sent_in_order(loop, log, receiver):
    webhook = hook(receiver.server_port, kinds=["branch_opened"])
    loop.call(log.add([alert(0)]))
    with loop.running(dispatcher(loop, log, [webhook]).run()):
        wait_until(lambda: bookmark(loop, webhook))
        loop.call(log.add([alert(1), alert(2, "sensor_fault"), alert(3)]))
        wait_until(lambda: "a3" in taken(receiver))
    assert taken(receiver) == ["a1", "a3"]
    _, headers, body = receiver.requests[0]
    signed = hmac.digest(SECRET.encode(), f"{headers['Gridjac-Timestamp']}.".encode() + body, "sha256")
    assert (headers["Gridjac-Signature"], headers["Gridjac-Alert-Id"]) == (f"sha256={signed.hex()}", "a1")


def test_what_was_refused_is_retried_even_after_a_restart(loop, log, receiver):
    webhook = hook(receiver.server_port)
    with loop.running(dispatcher(loop, log, [webhook]).run()):
        wait_until(lambda: bookmark(loop, webhook))
        loop.call(log.add([alert(0)]))
        wait_until(lambda: taken(receiver))
        receiver.status = 500
        loop.call(log.add([alert(1)]))
        wait_until(lambda: len(receiver.requests) >= 4)
    loop.call(log.add([alert(2)]))
    receiver.status = 200
    with loop.running(dispatcher(loop, log, [webhook]).run()):
        wait_until(lambda: "a2" in taken(receiver))
    assert list(dict.fromkeys(taken(receiver))) == ["a0", "a1", "a2"]
    assert taken(receiver).count("a0") == 1


def test_a_dead_receiver_holds_up_no_other_and_no_secret_is_logged(loop, log, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    both = [hook(free_port()), hook(receiver.server_port)]
    hooks = dispatcher(loop, log, both)
    with loop.running(hooks.run()):
        wait_until(lambda: all(bookmark(loop, webhook) for webhook in both))
        loop.call(log.add([alert(0), alert(1)]))
        wait_until(lambda: hooks.figures()["webhook_deliveries_total"] == 2 and "cannot be reached" in caplog.text)
    assert SECRET not in caplog.text and PATH_TOKEN not in caplog.text


def failure_of(webhook, loop, log, caplog):
    caplog.clear()
    with loop.running(dispatcher(loop, log, [webhook]).run()):
        wait_until(lambda: bookmark(loop, webhook))
        loop.call(log.add([alert(len(loop.call(log.newest(10))))]))
        return wait_until(lambda: [message for message in caplog.messages if webhook.name in message])[0]


def test_a_failure_names_its_cause(loop, log, receiver, caplog):
    receiver.status = 302
    assert "connection refused" in failure_of(hook(free_port()), loop, log, caplog)
    assert "302, a redirect" in failure_of(hook(receiver.server_port), loop, log, caplog)


def test_a_private_certificate_is_named_and_can_be_trusted(loop, log, caplog, tmp_path, monkeypatch):
    files = certificate(tmp_path)
    with http_receiver(files) as server:
        webhook = hook(server.server_port, "https")
        failure = failure_of(webhook, loop, log, caplog)
        assert "certificate is not trusted (self" in failure and "SSL_CERT_FILE" in failure
        monkeypatch.setenv("SSL_CERT_FILE", str(files[0]))
        with loop.running(dispatcher(loop, log, [webhook]).run()):
            assert wait_until(lambda: taken(server)) == ["a0"]
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
    with pytest.raises(UsageError, match="SSL_CERT_FILE"):
        dispatcher(loop, log, [webhook])


def test_a_secret_that_is_not_in_the_environment_is_refused_at_the_start(loop, log):
    with pytest.raises(UsageError, match="secret_env"):
        dispatcher(loop, log, [Webhook(url="http://127.0.0.1/", secret_env="GRIDJAC_NO_SUCH_VARIABLE")])
