"""Opens the parts of a database, and checks that they fit together."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from earmark.database.covers import Covers
from earmark.database.files import REPAIR, Damaged, Folder, as_damage, check_content, check_size
from earmark.database.index import Segment
from earmark.database.manifest import SUBFOLDERS, File, Manifest, read_manifest
from earmark.database.pack import Pack
from earmark.database.shards import Shards
from earmark.database.tracks import TrackTable
from earmark.errors import EarmarkError
from earmark.fingerprint.model import LARGEST_MODEL_BYTES, Model

_NOUNS = {"tracks": "track table", "index": "index file"}

# During a reload two databases are open, and there is no memory for their model twice.
_models: WeakValueDictionary[str, Model] = WeakValueDictionary()


def describe_damage(file: File, cause: object) -> str:
    return f"{_NOUNS.get(file.role, file.role)} {file.path} is damaged ({cause}). {REPAIR}"


class DamageLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._sentences: dict[str, str] = {}

    def note(self, file: File, cause: object) -> None:
        with self._lock:
            self._sentences.setdefault(file.path, describe_damage(file, cause))

    def found(self) -> dict[str, str]:
        """A sentence for each damaged path."""
        with self._lock:
            return dict(self._sentences)

    @contextmanager
    def tolerating(self, file: File) -> Iterator[None]:
        try:
            yield
        except Damaged as cause:
            self.note(file, cause)

    @contextmanager
    def requiring(self, file: File) -> Iterator[None]:
        try:
            yield
        except Damaged as cause:
            self.note(file, cause)
            raise EarmarkError(f"in {self._folder}, {describe_damage(file, cause)}") from cause


class Contents:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        refuse_linked_subfolders(folder)
        self.root = folder.resolve()  # an update may later point a link at another database
        self.manifest = manifest
        self.damage = DamageLog(folder)
        (self.table_file,) = manifest.having("tracks")
        with ExitStack() as self._held:
            followed = self._held.enter_context(closing(Folder(self.root)))
            self.model = self._load_model(*manifest.having("model"))
            with self.damage.requiring(self.table_file):
                # Checked whole, so that a play is never found and then left without a name.
                self._check_content(self.table_file)
                self.table = TrackTable(self._pack(self.table_file))
                self.shards = Shards(followed.locate, manifest, self.table)
            self.segments = self._open_index(folder)
            covers = Covers(self.root, manifest.having("attachment"), self.damage.note)
            self.covers = self._held.enter_context(closing(covers))
            self._held = self._held.pop_all()
        for file in manifest.having("shard"):
            with self.damage.tolerating(file):
                check_size(self.root / file.path, file.size)

    def close(self) -> None:
        self._held.close()

    def _load_model(self, file: File) -> Model:
        with self.damage.requiring(file), as_damage():
            if file.size > LARGEST_MODEL_BYTES:
                raise Damaged("it is too large")
            self._check_content(file)
            model = _models.get(file.sha256) or Model.load(self.root / file.path)
            _models[file.sha256] = model
            if model.dimensions != self.manifest.dimensions:
                raise Damaged("it did not make these fingerprints")
            return model

    def _open_index(self, folder: Path) -> list[Segment]:
        segments = []
        for file in self.manifest.having("index"):
            with self.damage.tolerating(file):
                pack, report = self._pack(file), partial(self.damage.note, file)
                segments.append(Segment(pack, self.table, self.manifest.dimensions, report))
        if not segments:
            raise EarmarkError(f"in {folder}, " + "\n".join(self.damage.found().values()))
        return segments

    def _pack(self, file: File) -> Pack:
        return self._held.enter_context(closing(Pack(self.root / file.path, file.size)))

    def _check_content(self, file: File) -> None:
        check_content(self.root / file.path, file.size, file.sha256)


def open_contents(folder: Path) -> Contents:
    """Starts again if an export replaces the database while it is being opened."""
    manifest = read_manifest(folder)
    while True:
        opened = manifest
        try:
            contents = Contents(folder, opened)
        except EarmarkError:
            if (manifest := read_manifest(folder)) == opened:
                raise
            continue
        if not contents.damage.found() or (manifest := read_manifest(folder)) == opened:
            return contents
        contents.close()


def refuse_linked_subfolders(folder: Path) -> None:
    for name in SUBFOLDERS:
        if (folder / name).is_symlink():
            raise EarmarkError(
                f"{folder / name} is a link, and a database must lie within its own folder. "
                "Link to the whole database instead."
            )
