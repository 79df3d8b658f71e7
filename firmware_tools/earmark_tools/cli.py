"""The `earmark-tools` command."""

from collections.abc import Sequence

from earmark.cli.main import dispatch

COMMANDS = {
    "demo": ("demo", "export a few tunes, and recognise them through a simulated room"),
    "field-test": ("field_test.command", "play music into the room, and score what is recognised"),
    "bundle": ("bundle.command", "make an offline installer for a device"),
    "deploy": ("deploy.command", "update devices over ssh"),
    "fleet": ("fleet", "list the devices on a broker"),
}


def main(argv: Sequence[str] | None = None) -> int:
    description = "Put Earmark on a device, update it, and prove it in the room."
    return dispatch("earmark-tools", description, "earmark_tools", COMMANDS, argv)
