"""Events and replies as lines to read. It takes their JSON, which is all that a client has."""

from datetime import datetime

from earmark.daemon.protocol import Message
from earmark.text import clock_time, printable, track_name


def _name(track: Message) -> str:
    return track_name(track["artist"], track["title"])


def event_line(event: Message, *, live: bool) -> str:
    """Headed by the local time if `live`, and otherwise by the place in the recording."""
    match event["type"]:
        case "started":
            detail = f"{_name(event['track'])}  (at {clock_time(event['offset'])})"
        case "ended":
            detail = f"{_name(event['track'])}  (played {clock_time(event['played'])})"
        case "unrecognised":
            tempo = event["tempo"] and f"{event['tempo']:.0f} BPM"
            nearest = [f"like {_name(each['track'])}" for each in event["similar"][:1]]
            detail = ", ".join(filter(None, [event["genre"], tempo, event["key"], *nearest]))
        case _:  # from a newer daemon
            detail = ""
    local_time = f"{datetime.fromisoformat(event['time']).astimezone():%H:%M:%S}"
    when = local_time if live else clock_time(event["stream_time"])
    return printable(f"{when:>8}  {event['type']:7}  {detail}".rstrip())


def now_line(now: Message) -> str:
    if not now["playing"]:
        return "Listening is paused." if now["paused"] else "Nothing is playing."
    track = now["playing"]["track"]
    place = f"{clock_time(now['position'])} of {clock_time(track['duration'])}"
    return printable(f"{_name(track)}  ({place})")


def status_lines(status: Message) -> list[str]:
    source, database = status["input"], status["database"]
    rows = [
        (
            "Daemon",
            f"{status['name']}, version {status['version']}, up {clock_time(status['uptime'])}",
        ),
        ("Now", now_line(status)),
        ("Input", f"{source['name'] or 'the default microphone'}: {source['state']}"),
        ("Level", source["rms_dbfs"] is not None and _level(source)),
        ("Dropped", source["dropped"] and f"{source['dropped']} s of audio"),
        (
            "Database",
            f"{database['tracks']:,} tracks in {database['folder']} ({database['id'][:12]})",
        ),
        ("Damaged", ", ".join(database["damaged"])),
        ("Broker", _broker(status["outputs"].get("mqtt"))),
        ("Load", f"{status['load']:.1%} of real time" + ", resting" * status["resting"]),
        *[("Problem", problem) for problem in status["problems"]],
    ]
    return [printable(f"{label:9} {text}") for label, text in rows if text]


def _level(source: Message) -> str:
    return f"{source['rms_dbfs']:.0f} dBFS, with peaks at {source['peak_dbfs']:.0f}"


def _broker(mqtt: Message | None) -> str:
    if not mqtt:
        return "none"
    state = "connected" if mqtt["connected"] else "not connected"
    dropped = f", {mqtt['dropped']:,} dropped" if mqtt["dropped"] else ""
    return f"{mqtt['broker']}: {state}, {mqtt['backlog']:,} events waiting{dropped}"
