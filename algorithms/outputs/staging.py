"""Outputs are written beside their destinations, and take their places together or not at all."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from osgeo import gdal
from qgis.core import QgsProcessingUtils

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import joined, tr

from . import postgis
from .destinations import Destination, blaming, cannot_write
from .gdal_calls import open_vectors
from .places import stale_names
from .readback import Checksums
from .transaction import OwnColumns, Transaction
from .workspace import Workspace, make_final, prepare_swap, swap, undo_swap


@dataclass
class Staged:
    destination: Destination
    workspace: Workspace
    path: Path  # where to write for now
    joins_others: bool
    sent: Checksums | None = None  # of a layer


class Staging:
    def __init__(self) -> None:
        self._staged: list[Staged] = []
        self.columns: dict[str, OwnColumns] = {}  # of the layers that have joined a database, by output

    @property
    def destinations(self) -> list[Destination]:
        return [staged.destination for staged in self._staged]

    def add(self, destination: Destination) -> Staged:
        """Gives the output a folder of its own, which also catches a shapefile's other files."""
        if destination.in_memory:
            raise cannot_write(destination, tr("it must be a file"))
        path = destination.path or Path(QgsProcessingUtils.tempFolder()) / "table.gpkg"
        workspace = Workspace(path.parent)
        self._staged.append(Staged(destination, workspace, workspace.new / path.name, destination.joins_others))
        return self._staged[-1]

    def commit(self, check_cancelled: Callable[[], None]) -> None:
        """`check_cancelled` is called while rows are copied. If it cancels, everything is put back."""
        files: dict[Path, Staged] = {}
        transactions: dict[object, Transaction] = {}
        with ExitStack() as open_transactions:
            for staged in self._staged:
                destination = staged.destination
                path = destination.path
                with blaming(destination):
                    if path in files:  # two layers of one new file
                        self._merge(staged, files[path].path, check_cancelled)
                    elif path is not None and not (staged.joins_others or destination.joins_others):
                        files[path] = staged
                    else:
                        key = path or postgis.identity(destination.address)
                        if key not in transactions:
                            transactions[key] = open_transactions.enter_context(Transaction(_database(destination)))
                        self._copy(staged, transactions[key], check_cancelled)
            _put_in_place(files, list(transactions.values()))

    def _merge(self, staged: Staged, path: Path, check_cancelled: Callable[[], None]) -> None:
        with Transaction(open_vectors(path, update=True)) as transaction:
            self._copy(staged, transaction, check_cancelled)
            transaction.commit()

    def _copy(self, staged: Staged, transaction: Transaction, check_cancelled: Callable[[], None]) -> None:
        if staged.sent is None:
            raise ValueError(f"{staged.destination.name} is no layer.")
        self.columns[staged.destination.name] = transaction.replace_layer(
            staged.destination, staged.path, staged.sent, check_cancelled
        )

    def clear(self) -> None:
        for staged in self._staged:
            staged.workspace.clear()
        self._staged.clear()


def _database(destination: Destination) -> gdal.Dataset:
    if destination.path is None:
        return postgis.connect(destination.address)
    return open_vectors(destination.path, update=True)


def _put_in_place(files: dict[Path, Staged], transactions: list[Transaction]) -> None:
    """The files go first, since only their swap can be undone."""
    folders = [staged.workspace.folder for staged in files.values()]
    committed: list[str] = []
    try:
        for staged in files.values():
            with blaming(staged.destination):
                prepare_swap(staged.workspace.folder, folders)
        for path, staged in files.items():
            with blaming(staged.destination):
                swap(staged.workspace.folder, stale_names(path))
        for transaction in transactions:
            with blaming(transaction.destinations[0]):
                transaction.commit()
            committed += [destination.name for destination in transaction.destinations]
        make_final(folders)
    except BaseException as error:
        with suppress(OSError):  # the folders then stay, and a later run tries again
            undo_swap(folders)
        if committed and isinstance(error, InputError):
            note = tr("The new {names} had been saved by then.", names=joined(committed))
            raise InputError(f"{error} {note}") from error
        raise
