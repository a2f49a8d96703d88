"""The hidden folder in which an output is made, and the swap of old files for new that can always be undone.

Before a swap, each folder of a run gets a journal: its new files, and all the run's folders. The swap is final once the
journal of the first folder is gone. Until then the run can undo it, and so can a later run if this one is killed.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QLockFile

from spatial_hedonic_plugin.language import tr

PREFIX = ".spatialhedonic-"
NAME_BYTES = 6
_NAME = re.compile(rf"{re.escape(PREFIX)}[0-9a-f]{{{2 * NAME_BYTES}}}")
# Only the age can tell that a run on another computer has ended. Even then, a lock that is still held is respected.
ABANDONED_SECONDS = 24 * 3600
PROBE_BYTES = 1 << 16


class Workspace:
    """Its lock, which lies beside it, tells other runs that it is in use."""

    def __init__(self, parent: Path) -> None:
        # Not `tempfile`: on Windows its folders make their files private, and it retries a denied folder for hours.
        self.folder = parent / (PREFIX + secrets.token_hex(NAME_BYTES))
        self.new = self.folder / "new"
        self._lock = _lock_of(self.folder)
        locked = self._lock.tryLock(0)
        try:
            self.folder.mkdir()
            self.new.mkdir()
            if not locked:
                raise OSError(lack_of_room(self.new) or tr("its folder does not allow a lock file"))
        except OSError:
            self.clear()
            raise

    def __enter__(self) -> Workspace:
        return self

    def __exit__(self, *error: object) -> None:
        self.clear()

    def clear(self) -> None:
        """A folder whose swap could not be undone stays, with the old files, for a later run to put them back."""
        if not _unfinished(self.folder):
            shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.unlock()


def _lock_of(folder: Path) -> QLockFile:
    lock = QLockFile(f"{folder}.lock")
    lock.setStaleLockTime(1000 * ABANDONED_SECONDS)
    return lock


def lack_of_room(folder: Path) -> str:
    """The system's reason why the files in `folder` cannot grow, if there is one. It spoils the largest of them."""
    try:
        largest = max(filter(Path.is_file, folder.iterdir()), key=lambda file: file.stat().st_size, default=None)
        with (largest or folder / "probe").open("ab") as file:
            file.write(bytes(PROBE_BYTES))
    except OSError as error:
        return error.strerror or str(error)
    return ""


def prepare_swap(folder: Path, folders: Sequence[Path]) -> None:
    """Makes sure that the new files are on the disk, and writes the journal. `folders` are all those of the run."""
    files = sorted((folder / "new").iterdir())
    for file in files:
        _sync(file)
    journal = {
        "files": {file.name: _signature(file) for file in files},
        "folders": [_relative(other, folder.parent) for other in folders],
    }
    (folder / "replaced").mkdir()
    draft = folder / "draft"
    draft.write_text(json.dumps(journal), encoding="ascii")
    _sync(draft)
    draft.replace(folder / "journal")


def swap(folder: Path, stale: Sequence[str]) -> None:
    """Moves the old files and those named `stale` into `folder`, and then the new files into their place."""
    written = sorted(file.name for file in (folder / "new").iterdir())
    for name in dict.fromkeys([*written, *stale]):
        if folder.with_name(name).is_file():
            folder.with_name(name).replace(folder / "replaced" / name)
    for name in written:
        (folder / "new" / name).replace(folder.with_name(name))


def make_final(folders: Sequence[Path]) -> None:
    if folders:
        (folders[0] / "journal").unlink(missing_ok=True)


def undo_swap(folders: Sequence[Path]) -> None:
    """Puts the old files back. If it is interrupted, it can be done again."""
    for folder in reversed(folders):
        journal = _journal(folder)
        if journal:
            _put_back(folder, journal["files"])
    make_final(folders)


def _put_back(folder: Path, written: Mapping[str, Any]) -> None:
    old = sorted((folder / "replaced").iterdir())
    placed = [folder.with_name(name) for name in written if not (folder / "new" / name).exists()]
    ours = [file for file in placed if file.is_file() and _signature(file) == written[file.name]]
    in_the_way = [folder.with_name(file.name) for file in old if folder.with_name(file.name).exists()]
    if not set(in_the_way).issubset(ours):  # the user has saved something there since, so both versions are kept
        (folder / "replaced").replace(folder.with_name(folder.name.replace(PREFIX, "recovered-")))
        (folder / "journal").unlink()
        return
    for file in ours:
        file.replace(folder / "new" / file.name)
    for file in old:
        file.replace(folder.with_name(file.name))


def clear_abandoned(parent: Path) -> None:
    """Clears what killed runs left in `parent`, and undoes their unfinished swaps."""
    for name in {entry.stem if entry.suffix == ".lock" else entry.name for entry in parent.glob(f"{PREFIX}*")}:
        with suppress(OSError):  # such as another user's folder
            if _NAME.fullmatch(name):
                _recover(parent / name)
            else:
                _clear_unlocked(parent / name)


def _recover(folder: Path) -> None:
    folders = _run_folders(folder) or [folder]
    with ExitStack() as locks:
        for other in folders:
            lock = _lock_of(other)
            if not lock.tryLock(0):  # its run is still going, or its disk cannot be reached
                return
            locks.callback(lock.unlock)
        if _unfinished(folder):
            undo_swap(folders)
        for other in folders:
            shutil.rmtree(other, ignore_errors=True)


def _clear_unlocked(folder: Path) -> None:
    """A folder of the plugin's earlier versions has no lock, and may hold the only copy of the old files."""
    if time.time() - folder.stat().st_mtime > ABANDONED_SECONDS and not any(folder.glob("old/*")):
        shutil.rmtree(folder)


def _unfinished(folder: Path) -> bool:
    folders = _run_folders(folder)
    return bool(folders) and (folders[0] / "journal").exists()


def _run_folders(folder: Path) -> list[Path]:
    folders = [Path(os.path.normpath(folder.parent / other)) for other in _journal(folder).get("folders", ())]
    return [other for other in folders if _NAME.fullmatch(other.name)]


def _journal(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "journal").read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}


def _relative(folder: Path, start: Path) -> str:
    """So that the journal stays true if the user moves or renames the folder."""
    return os.path.relpath(folder, start) if folder.drive == start.drive else str(folder)


def _signature(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def _sync(path: Path) -> None:
    """A network drive may report only now that it is full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
