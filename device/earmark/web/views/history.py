"""History: past plays and the report, as the daemon gives them, and each as CSV."""

from collections.abc import Iterator
from itertools import islice

from starlette.responses import Response, StreamingResponse

from earmark.control.protocol import Message
from earmark.outputs.history.spreadsheet import history_csv, report_csv
from earmark.web.routes import Routes, Site, Visit

routes = Routes()

PAGE = 50  # plays in one reply
_MOST_PLAYED = 10
_LINES_A_CHUNK = 200


@routes.add("GET", "/api/history")
async def history(site: Site, visit: Visit) -> Message:
    page = {"limit": min(visit.number("limit") or PAGE, PAGE), "after": visit.number("after")}
    return await site.daemon.ask("history", newest_first=True, **page, **_filters(visit))


@routes.add("GET", "/api/report")
async def report(site: Site, visit: Visit) -> Message:
    by = visit.parameter("by") or "track"
    return await site.daemon.ask("report", by=by, limit=_MOST_PLAYED, days=True, **_filters(visit))


@routes.add("GET", "/api/history.csv")
async def history_file(site: Site, visit: Visit) -> Response:
    plays = await site.daemon.every("plays", "history", after=0, **_filters(visit))
    return _download("earmark-history.csv", history_csv(plays))


@routes.add("GET", "/api/report.csv")
async def report_file(site: Site, visit: Visit) -> Response:
    by = visit.parameter("by") or "track"
    groups = await site.daemon.every("groups", "report", by=by, **_filters(visit))
    return _download("earmark-report.csv", report_csv(groups, by))


def _filters(visit: Visit) -> Message:
    return {name: visit.parameter(name) for name in ("since", "until", "search")}


def _download(name: str, lines: Iterator[str]) -> Response:
    def chunks() -> Iterator[bytes]:
        yield "\ufeff".encode()  # without it, a double click opens the file in a legacy code page
        while chunk := "".join(islice(lines, _LINES_A_CHUNK)):
            yield chunk.encode(errors="replace")

    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks(), headers=headers, media_type="text/csv")
