"""Puts the page together: its views, its files, and what it says of an error."""

import hashlib
from functools import cache
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp

from earmark.control.client import NoDaemonError
from earmark.errors import EarmarkError
from earmark.web.routes import Routes, SameSiteOnly, Site, Visit, json_response
from earmark.web.views import collection, device, history, learn, now, sign_in

# A view is a module here, and one of the same name that static/app.js lists.
VIEWS = (now, history, collection, learn, device, sign_in)

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/manifest+json",
    ".svg": "image/svg+xml",
}

files = Routes()


def make_app(site: Site) -> ASGIApp:
    _static_files()  # now, since an update may remove this release from under us
    tables = [files, *(view.routes for view in VIEWS)]
    app = Starlette(
        routes=[route for table in tables for route in table.bind(site)],
        exception_handlers={HTTPException: _explain, EarmarkError: _explain},
    )
    return SameSiteOnly(app, site.access)


@files.add("GET", "/", audience="anyone")
@files.add("GET", "/static/{name:path}", audience="anyone")
async def static_file(site: Site, visit: Visit) -> Response:
    name = visit.request.path_params.get("name", "index.html")
    if (content := _static_files().get(name)) is None:
        raise HTTPException(404)
    # By content: the files of two releases may have one date.
    headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"', "Cache-Control": "no-cache"}
    if visit.request.headers.get("if-none-match") == headers["ETag"]:
        return Response(None, 304, headers)
    return Response(content, 200, headers, _MEDIA_TYPES[Path(name).suffix])


@cache
def _static_files() -> dict[str, bytes]:
    paths = (path for path in _STATIC.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(_STATIC).as_posix(): path.read_bytes() for path in paths}


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return json_response({"error": error.detail}, error.status_code, dict(error.headers or {}))
    return json_response({"error": str(error)}, 503 if isinstance(error, NoDaemonError) else 400)
