"""The operator's page. Its files hold no data, so they are served without a token."""

import json
from pathlib import Path

from fastapi import FastAPI, HTTPException, Response

from service.documents.alerts import AlertKind

STATIC = Path(__file__).parent / "static"
# Named here because Windows' registry can call a script text/plain, which no browser loads as a module.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def mount_dashboard(app: FastAPI) -> None:
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in MEDIA_TYPES}

    @app.get("/static/kinds.js", include_in_schema=False)
    def kinds() -> Response:
        table = json.dumps({kind: [kind.label, kind.severity] for kind in AlertKind})
        return Response(f"export const KINDS = {table};\n", media_type=MEDIA_TYPES[".js"], headers=HEADERS)

    @app.get("/static/{name:path}", include_in_schema=False)
    def file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "the dashboard has no such file")
        return Response(files[name].read_bytes(), media_type=MEDIA_TYPES[files[name].suffix], headers=HEADERS)

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return file("index.html")
