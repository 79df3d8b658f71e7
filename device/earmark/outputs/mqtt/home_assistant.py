"""The discovery message that makes a device appear in Home Assistant.

Tags reach a template only as `value_json`, never as its source, so they stay text.
"""

import re
import zlib
from typing import Any

from earmark import __version__
from earmark.config.settings import MqttSettings
from earmark.outputs.mqtt.topics import OFF, ON, Leaf, topic

_LONGEST_STATE = 255


def device_id(name: str) -> str:
    """Only the characters that a discovery topic allows, and different for different names."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return f"earmark_{plain}" + ("" if plain == name else f"_{zlib.crc32(name.encode()):08x}")


def discovery_topic(prefix: str, name: str) -> str:
    return f"{prefix}/device/{device_id(name)}/config"


def birth_topic(settings: MqttSettings) -> str:
    """Where Home Assistant says `online` when it starts."""
    return settings.birth_topic or f"{settings.discovery_prefix}/status"


def discovery(name: str, *, unrecognised: bool) -> dict[str, Any]:
    def entity(key: str, platform: str, leaf: Leaf, template: str, **options: Any) -> Any:
        return key, {
            "platform": platform,
            "name": key.capitalize(),
            "unique_id": f"{device_id(name)}_{key}",
            "state_topic": topic(name, leaf),
            "value_template": template,
            **options,
        }

    def attributes(leaf: Leaf, template: str) -> dict[str, str]:
        return {"json_attributes_topic": topic(name, leaf), "json_attributes_template": template}

    entities = [
        entity("title", "sensor", "now", _tag("title"), icon="mdi:music-note"),
        entity("artist", "sensor", "now", _tag("artist"), icon="mdi:account-music"),
        entity("album", "sensor", "now", _tag("album"), icon="mdi:album"),
        entity(
            "playing",
            "binary_sensor",
            "now",
            _on_if("value_json"),
            icon="mdi:play-circle",
            **attributes("now", _WHOLE_PAYLOAD),
        ),
        entity(
            "microphone",
            "binary_sensor",
            "status",
            _on_if("value_json.microphone not in ['ok', 'opening', 'paused']"),
            device_class="problem",
            entity_category="diagnostic",
            **attributes("status", _WHOLE_PAYLOAD),
        ),
        entity(
            "recording",
            "binary_sensor",
            "status",
            _on_if("value_json.recording"),
            icon="mdi:record-rec",
        ),
        entity(
            "listening",
            "switch",
            "status",
            _on_if("not value_json.paused"),
            command_topic=topic(name, "listening/set"),
            icon="mdi:ear-hearing",
        ),
        entity(
            "media",
            "sensor",
            "now",
            "{{ 'playing' if value_json else 'idle' }}",
            icon="mdi:record-player",
            **attributes("now", _MEDIA_ATTRIBUTES),
        ),
        entity("play", "event", "events", _PLAY_EVENT, event_types=_PLAY_EVENTS, icon="mdi:play"),
        entity(
            "unrecognised",
            "sensor",
            "unrecognised",
            _DESCRIPTION,
            icon="mdi:head-question",
            **attributes("unrecognised", _WHOLE_PAYLOAD),
        ),
    ]
    components = dict(entities)
    components["cover"] = {
        "platform": "image",
        "name": "Cover",
        "unique_id": f"{device_id(name)}_cover",
        "image_topic": topic(name, "cover"),
        "image_encoding": "b64",
        "content_type": "image/jpeg",
    }
    if not unrecognised:  # nothing but its platform deletes an entity, if it exists
        components["unrecognised"] = {"platform": "sensor"}
    return {
        "device": {
            "identifiers": [device_id(name)],
            "name": f"Earmark {name}",
            "model": "Earmark",
            "sw_version": __version__,
        },
        "origin": {"name": "Earmark", "sw_version": __version__},
        "availability_topic": topic(name, "availability"),
        "qos": 1,
        "components": components,
    }


def _tag(field: str) -> str:
    # Home Assistant takes three words for "no value". An invisible joiner keeps them titles.
    return (
        f"{{% set tag = value_json.track.{field} if value_json else none %}}"
        f"{{{{ tag[:{_LONGEST_STATE}] if tag else none }}}}"
        "{{ '\u2060' if tag in ['None', 'unknown', 'unavailable'] else '' }}"
    )


def _on_if(condition: str) -> str:
    return f"{{{{ '{ON}' if {condition} else '{OFF}' }}}}"


_WHOLE_PAYLOAD = "{{ value if value_json else '{}' }}"
# These are a media player's own attributes, so that a `universal` one can take them as they are.
_MEDIA_ATTRIBUTES = """{% if value_json %}{% set track = value_json.track %}{{ {
    'media_content_type': 'music',
    'media_content_id': track.id,
    'media_title': track.title,
    'media_artist': track.artist,
    'media_album_name': track.album,
    'media_album_artist': track.get('album_artist'),
    'media_track': track.get('track_number'),
    'media_duration': track.duration,
    'media_position': [value_json.offset, 0] | max,
    'media_position_updated_at': value_json.time,
} | tojson }}{% else %}{}{% endif %}"""
_PLAY_EVENTS = ["started", "ended"]
# Home Assistant ignores an empty result, which any other kind of event gives.
_PLAY_EVENT = (
    f"{{% if value_json.type in {_PLAY_EVENTS} %}}"
    "{{ dict(value_json.track, event_type=value_json.type, play=value_json.play,"
    " time=value_json.time, played=value_json.get('played')) | tojson }}"
    "{% endif %}"
)
_DESCRIPTION = (
    "{% if value_json %}"
    "{% set tempo = value_json.tempo and (value_json.tempo | round | int) ~ ' BPM' %}"
    "{% set words = [value_json.genre, tempo, value_json.key] | select | join(', ') %}"
    f"{{{{ words[:{_LONGEST_STATE}] or 'Music' }}}}"
    "{% else %}None{% endif %}"
)
