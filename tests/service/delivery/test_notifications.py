import asyncio
import io
import json
import logging
import socket
import sys

import pytest
from apprise.plugins.slack import NotifySlack

from service.delivery.notifications import Notifier
from service.errors import UsageError
from service.site import Notify
from tests.support.api import alert
from tests.support.processes import PATIENCE
from tests.support.receivers import http_receiver, mail_receiver
from tests.support.servers import certificate

TOKEN = "SecretToken123"
TRIP = alert(1, branch="L7\nBcc: <!channel>", message="Line <!channel> to Süd opened.")


@pytest.fixture(autouse=True)
def no_secret_is_logged(caplog, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())  # at the root, as the service's is; caplog's listens further down
    logging.root.addHandler(handler)
    yield
    logging.root.removeHandler(handler)
    assert TOKEN not in handler.stream.getvalue()


def send(url):
    return asyncio.run(Notifier(Notify(name="desk", url=url)).send(TRIP))


def test_slack_gets_names_as_text_and_its_refusal_is_named(receiver, monkeypatch):
    monkeypatch.setattr(NotifySlack, "webhook_url", f"http://127.0.0.1:{receiver.server_port}/services")
    url = f"https://hooks.slack.com/services/T1/B2/{TOKEN}"
    assert send(url) is None
    sent = json.dumps(json.loads(receiver.requests[0][2]), ensure_ascii=False)
    assert "Branch opened: L7" in sent and "Süd opened" in sent and "<!channel>" not in sent and "http" not in sent
    receiver.status = 404
    assert send(url) == "it answered 404"


def test_teams_gets_a_card_once_its_certificate_is_trusted(tmp_path, monkeypatch):
    files = certificate(tmp_path)
    with http_receiver(files) as server:
        url = f"workflows://127.0.0.1:{server.server_port}/flow1/{TOKEN}"
        assert "set REQUESTS_CA_BUNDLE" in send(url)
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(files[0]))
        assert send(url) is None
    card = json.loads(server.requests[0][2])["attachments"][0]["content"]
    assert card["type"] == "AdaptiveCard" and "Süd opened" in card["body"][-1]["text"]


def test_mail_arrives_and_its_refusal_is_named():
    with mail_receiver() as server:
        url = f"mailto://127.0.0.1:{server.server_address[1]}?from=gridjac@example.com&to={TOKEN}@example.com"
        assert send(url) is None
        server.status = 550
        assert send(url) == "the mail server refuses the recipient"
    (mail,) = server.mails
    assert mail["Subject"].startswith("Branch opened: L7") and "Bcc" not in mail
    assert f"Süd opened. ({TRIP.time}, alert a1)" in mail.get_body(("plain",)).get_content()
    assert send(url) == "it cannot be reached: connection refused"


def test_syslog_gets_one_line_as_a_warning():
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE)
        assert send(f"rsyslog://127.0.0.1:{server.getsockname()[1]}") is None
        line = server.recv(2000).decode()
    assert line.startswith("<12>") and "Süd opened" in line and "\n" not in line


@pytest.mark.parametrize("url", [f"slak://{TOKEN}", TOKEN, f"mailto://:{TOKEN}@", f"json://[{TOKEN}"])
def test_a_url_that_cannot_work_is_refused_and_not_quoted(url):
    with pytest.raises(UsageError, match="notify desk: Apprise cannot use") as refusal:
        Notifier(Notify(name="desk", url=url))
    assert TOKEN not in str(refusal.value)


def test_a_missing_variable_or_library_is_named(monkeypatch):
    notify = Notify(name="desk", url_env="GRIDJAC_NO_SUCH_VARIABLE")
    with pytest.raises(UsageError, match="url_env"):
        Notifier(notify)
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(UsageError, match="extra `notify`"):
        Notifier(notify)
