"""What the updater can be asked to do. Each action returns what came of it, in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.updater.bundle import CONFIG, Bundle, open_bundle
from earmark_tools.updater.files import remove
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.programs import say
from earmark_tools.updater.staging import check_machine, pair_for, smoke_test, stage
from earmark_tools.updater.switching import Switch
from earmark_tools.updater.system import DAEMON, System

# The updater never edits a configuration: a setting that it dropped might be one that forbids.
_LATER_SETTING = "\nThe earlier release lacks that setting. Put a # before it, and roll back again."


class Updater:
    def __init__(self, layout: Layout, *, settle_s: float) -> None:
        self._layout = layout
        self._system = System(layout)
        self._switch = Switch(layout, self._system, settle_s=settle_s)

    def install(self, path: Path) -> str:
        layout = self._layout
        with open_bundle(path, installed=layout.current) as bundle:
            self._check(bundle)
            with self._exclusively() as old:
                new = pair_for(bundle, old)
                say(f"Staging {new}")
                changed = stage(bundle, layout, new)
                smoke_test(layout, new, old)
                if bundle.description.release:
                    self._system.install_files(old or new)  # the configuration needs its group
                    self._system.offer_config(bundle.read(CONFIG))
                if old is None:
                    self._system.enable(DAEMON)
                    layout.point(layout.current, new)
                elif new != old:
                    self._switch.replace(old, new)
                    return f"Updated to {new}."
                elif not changed and not self._switch.is_down():
                    self._system.add_or_remove_page(new)
                    return f"{new} is already installed."
                try:
                    self._switch.start(new)
                except EarmarkError as error:
                    raise EarmarkError(f"{new} is installed, but {error}") from None
                finally:
                    self._system.add_or_remove_page(new)
                return f"{'Reinstalled' if old else 'Installed'} {new}."

    def rollback(self) -> str:
        self._need_installation()
        interrupted = self._layout.fallback.is_symlink()
        with self._exclusively() as running:
            previous = self._layout.pair_at(self._layout.previous)
            if interrupted:  # undoing that was what the person wanted
                return f"Running {running}."
            if not running or not previous:
                raise EarmarkError("there is nothing earlier to roll back to.")
            smoke_test(self._layout, previous, running)
            try:
                self._switch.replace(running, previous)
            except EarmarkError as error:
                advice = _LATER_SETTING if "is not a setting" in str(error) else ""
                raise EarmarkError(f"{error}{advice}") from None
        return f"Rolled back to {previous}."

    def recover(self) -> str:
        self._need_installation()
        with self._layout.locked():
            old = self._switch.undo()
            if running := self._layout.pair_at(self._layout.current):
                self._system.add_or_remove_page(running)
        return f"Undid an unfinished update: running {old}." if old else "Nothing to undo."

    def status(self) -> str:
        self._need_installation()
        links = (self._layout.current, self._layout.previous, self._layout.fallback)
        pairs = {link.name: self._layout.pair_at(link) for link in links}
        lines = [f"{name:10}{pair}" for name, pair in pairs.items() if pair]
        if pairs["current"] and self._system.lacks_page(pairs["current"]):
            lines.append("The page is not set up yet. Run `sudo earmark-update recover`.")
        return "\n".join(lines)

    def uninstall(self, *, purge: bool) -> str:
        personal = (self._layout.config.parent, self._layout.state)
        with self._layout.locked():
            self._system.uninstall()
            remove(self._layout.current)  # first, so that what is left can never look installed
            for link in (self._layout.fallback, self._layout.previous):
                remove(link)
            for folder in (self._layout.home, *(personal if purge else ())):
                remove(folder)
        kept = " Its configuration remains in {}, and its history and learned records in {}."
        return "Removed Earmark." + ("" if purge else kept.format(*personal))

    def _check(self, bundle: Bundle) -> None:
        """Every reason to refuse a bundle, before anything is written."""
        if release := bundle.description.release:
            check_machine(release)
        pair_for(bundle, self._layout.pair_at(self._layout.current))
        self._system.check_way_is_clear()
        say("Verifying the bundle")
        bundle.verify()

    @contextmanager
    def _exclusively(self) -> Iterator[Pair | None]:
        """Wait for other updates, clear up after any that died, and yield what is current."""
        with self._layout.locked():
            self._switch.undo()
            self._layout.prune()
            try:
                yield self._layout.pair_at(self._layout.current)
            finally:
                self._layout.prune()

    def _need_installation(self) -> None:
        if not self._layout.current.is_symlink():
            raise EarmarkError(f"Earmark is not installed in {self._layout.home}.")
