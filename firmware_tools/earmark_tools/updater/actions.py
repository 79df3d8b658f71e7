"""What the updater can be asked to do. Each action returns what came of it, in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.updater import health
from earmark_tools.updater.bundle import Bundle, open_bundle
from earmark_tools.updater.files import remove
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.listing import CONFIG
from earmark_tools.updater.machine import check_machine
from earmark_tools.updater.programs import say
from earmark_tools.updater.staging import pair_for, rehearse, stage
from earmark_tools.updater.switching import Switch
from earmark_tools.updater.system import DAEMON, System


class Updater:
    def __init__(self, layout: Layout, *, settle_s: float) -> None:
        self._layout = layout
        self._system = System(layout)
        self._switch = Switch(layout, self._system, settle_s=settle_s)

    def install(self, path: Path) -> str:
        layout = self._layout
        with open_bundle(path, installed=layout.current) as bundle:
            self._vet(bundle)
            with self._turn() as old:
                new = pair_for(bundle, old)
                say(f"Staging {new}")
                changed = stage(bundle, layout, new)
                rehearse(layout, new)
                if bundle.description.release:
                    self._system.adopt(old or new)  # the configuration needs its group
                    self._system.offer_config(bundle.read(CONFIG))
                if old is None:
                    self._system.enable(DAEMON)
                    layout.point(layout.current, new)
                elif new != old:
                    self._switch.replace(old, new)
                    return f"Updated to {new}."
                elif not changed and not self._is_down():
                    return f"{new} is already installed."
                try:
                    self._switch.start(new)
                except EarmarkError as error:
                    raise EarmarkError(f"{new} is installed, but {error}") from None
                return f"{'Reinstalled' if old else 'Installed'} {new}."

    def rollback(self) -> str:
        self._need_installation()
        interrupted = self._layout.fallback.is_symlink()
        with self._turn() as running:
            previous = self._layout.pair_at(self._layout.previous)
            if interrupted:  # undoing that was what the person wanted
                return f"Running {running}."
            if not running or not previous:
                raise EarmarkError("there is nothing earlier to roll back to.")
            rehearse(self._layout, previous)
            self._switch.replace(running, previous)
        return f"Rolled back to {previous}."

    def recover(self) -> str:
        self._need_installation()
        with self._layout.locked():
            old = self._switch.undo()
        return f"Undid an unfinished update: running {old}." if old else "Nothing to undo."

    def status(self) -> str:
        self._need_installation()
        links = (self._layout.current, self._layout.previous, self._layout.fallback)
        pairs = {link.name: self._layout.pair_at(link) for link in links}
        return "\n".join(f"{name:10}{pair}" for name, pair in pairs.items() if pair)

    def uninstall(self, *, purge: bool) -> str:
        personal = (self._layout.config.parent, self._layout.state)
        with self._layout.locked():
            self._system.withdraw()
            remove(self._layout.current)  # first, so that what is left can never look installed
            for link in (self._layout.fallback, self._layout.previous):
                remove(link)
            for folder in (self._layout.home, *(personal if purge else ())):
                remove(folder)
        kept = "" if purge else " Its configuration and history remain in {} and {}."
        return "Removed Earmark." + kept.format(*personal)

    def _vet(self, bundle: Bundle) -> None:
        """Every reason to refuse a bundle, before anything is written."""
        if release := bundle.description.release:
            check_machine(release)
        pair_for(bundle, self._layout.pair_at(self._layout.current))
        self._system.check_way_is_clear()
        say("Verifying the bundle")
        bundle.verify()

    @contextmanager
    def _turn(self) -> Iterator[Pair | None]:
        """Wait for other updates, clear up after any that died, and yield what is current."""
        with self._layout.locked():
            self._switch.undo()
            self._layout.prune()
            try:
                yield self._layout.pair_at(self._layout.current)
            finally:
                self._layout.prune()

    def _is_down(self) -> bool:
        return self._system.is_booted and not health.status_if_running(self._layout)

    def _need_installation(self) -> None:
        if not self._layout.current.is_symlink():
            raise EarmarkError(f"Earmark is not installed in {self._layout.home}.")
