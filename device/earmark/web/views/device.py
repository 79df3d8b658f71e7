"""Device: the daemon's health, and its pause switch."""

from earmark.control.protocol import Message
from earmark.web.routes import Routes, Site, Visit

routes = Routes()


@routes.add("GET", "/api/status")
async def status(site: Site, visit: Visit) -> Message:
    return await site.daemon.ask("status")


@routes.add("POST", "/api/pause")
@routes.add("POST", "/api/resume")
async def switch(site: Site, visit: Visit) -> Message:
    reply = await site.daemon.ask("pause" if visit.request.url.path == "/api/pause" else "resume")
    site.daemon.refresh()
    return reply
