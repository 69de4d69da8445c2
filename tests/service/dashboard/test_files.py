from fastapi import FastAPI
from fastapi.testclient import TestClient

from service.dashboard import mount_dashboard


def test_only_the_dashboards_own_files_are_served_and_under_its_policy():
    app = FastAPI()
    mount_dashboard(app)
    client = TestClient(app)
    assert "default-src 'none'" in client.get("/").headers["content-security-policy"]
    assert client.get("/static/network/layout.js").headers["content-type"].startswith("text/javascript")
    assert client.get("/static/%2e%2e/__init__.py").status_code == 404
