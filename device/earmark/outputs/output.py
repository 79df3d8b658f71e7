"""What the daemon asks of an output."""

from typing import Any, Protocol

from earmark.events import Event


class Output(Protocol):
    def handle(self, event: Event) -> None:
        """Take an event. This never waits for a disk or a network, and never raises."""

    def health(self) -> dict[str, Any]:
        """JSON with at least `ok`, and `problem`: a sentence, or None. It holds no secret."""

    def close(self) -> None:
        """Deliver or store what is left. A peer that does not answer costs a few seconds."""
