from fastapi import FastAPI
from fastapi.testclient import TestClient

from service.dashboard import mount_dashboard
from service.documents.alerts import AlertKind


def test_only_the_dashboards_own_files_are_served_and_under_its_policy():
    app = FastAPI()
    mount_dashboard(app)
    client = TestClient(app)
    assert "default-src 'none'" in client.get("/").headers["content-security-policy"]
    assert client.get("/static/network/layout.js").headers["content-type"].startswith("text/javascript")
    assert client.get("/static/%2e%2e/__init__.py").status_code == 404


def test_the_page_is_told_every_kind_of_alert():
    app = FastAPI()
    mount_dashboard(app)
    script = TestClient(app).get("/static/kinds.js").text
    assert '"source_lost": ["Source lost", "danger"]' in script
    assert all(f'"{kind}"' in script for kind in AlertKind)
