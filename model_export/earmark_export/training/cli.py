"""The `earmark-train` command."""

from collections.abc import Sequence

from earmark.cli.main import dispatch

COMMANDS = {
    "pca": ("pca.command", "learn a small model from your own audio, in minutes"),
    "network": ("command", "train and calibrate the default network (needs torch)"),
    "calibrate": ("command", "fit a network's accept rule again"),
    "beats": ("description.command", "train the beat network of `earmark describe` (needs torch)"),
    "music": ("description.command", "train its network that tells music from other sound"),
}


def main(argv: Sequence[str] | None = None) -> int:
    description = "Train a fingerprint model."
    return dispatch("earmark-train", description, "earmark_export.training", COMMANDS, argv)
