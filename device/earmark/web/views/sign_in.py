"""Signing in and out, and telling the page who is looking at it."""

from starlette.responses import Response

from earmark import __version__
from earmark.web.access import SESSION_S
from earmark.web.routes import Routes, Site, Visit, json_response

routes = Routes()


@routes.add("GET", "/api/session", audience="anyone")
async def session(site: Site, visit: Visit) -> Response:
    return _session(site, visit, is_owner=visit.is_owner)


@routes.add("POST", "/api/session", audience="anyone")
async def sign_in(site: Site, visit: Visit) -> Response:
    password = visit.json().get("password")
    site.access.check_password(visit.request, password.strip() if isinstance(password, str) else "")
    return _session(site, visit, is_owner=True)


@routes.add("DELETE", "/api/session", audience="anyone")
async def sign_out(site: Site, visit: Visit) -> Response:
    response = json_response({})
    response.delete_cookie(site.access.cookie)
    return response


def _session(site: Site, visit: Visit, *, is_owner: bool) -> Response:
    access = site.access
    role = "owner" if is_owner else "guest" if access.admits_guests else "stranger"
    response = json_response(
        {"role": role, "has_password": access.has_password, "version": __version__}
    )
    if is_owner and access.has_password:
        response.set_cookie(
            access.cookie,
            access.new_session(),
            max_age=SESSION_S,
            httponly=True,
            samesite="strict",
            secure=visit.request.headers.get("x-forwarded-proto") == "https",
        )
    return response
