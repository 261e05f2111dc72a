"""A temporary file in which chunks wait to be regrouped, and which never outlives its use.

The file normally has no name, so the operating system removes it however the process ends. Only
dask's ``"processes"`` scheduler, which hands the file from one process to another, needs a name.
Each process then holds a shared lock on the file, and the last one to let go removes it. If all of
them are killed, the next file that is made in that folder sweeps it away.
"""

import errno
import os
import shutil
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import dask
import numpy as np
from dask.utils import format_bytes

_NAME = "xr_spatialtests-{}.spill"
# Other programs need the disk too, so a file is refused if it would leave less than this.
_SPARE_BYTES = 2**28
_REMEDY = (
    "A large field passes through a temporary file when its chunks must be regrouped. Name a "
    "folder with room for it with dask.config.set({'temporary-directory': ...}), on a cluster "
    "before its workers start."
)

if sys.platform == "win32":

    def _lock(file: BinaryIO, *, alone: bool) -> None:
        """Do nothing, because Windows refuses to remove a file that is open anywhere."""

else:
    import fcntl

    def _lock(file: BinaryIO, *, alone: bool) -> None:
        """Lock the file until it is closed. To be ``alone`` fails at once if it has other users."""
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)


def _remove_if_unused(path: Path) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            path.unlink()
            return
        with path.open("r+b") as file:
            _lock(file, alone=True)
            path.unlink()


def _open_shared(path: Path) -> BinaryIO:
    """Open or create the named file, and hold it against removal."""
    while True:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        file = open(os.open(path, flags, 0o600), "r+b")  # noqa: SIM115
        _lock(file, alone=False)
        # Another process may have swept it away between those two steps.
        if os.fstat(file.fileno()).st_nlink:
            return file
        file.close()


def _close(file: BinaryIO, path: Path) -> None:
    with suppress(OSError):
        file.close()
    _remove_if_unused(path)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    """Add the place and the remedy to a failure to write."""
    try:
        yield
    except OSError as error:
        message = f"Cannot write in {folder}: {error.strerror}. {_REMEDY}"
        raise OSError(error.errno, message) from error


def check_room(folder: Path, n_bytes: int) -> None:
    """Raise an OSError unless the folder can take ``n_bytes`` more, with room to spare."""
    with _explained(folder):
        free = shutil.disk_usage(folder).free
        if n_bytes + _SPARE_BYTES > free:
            raise OSError(
                errno.ENOSPC,
                f"{format_bytes(free)} of free disk is too little to hold {format_bytes(n_bytes)} "
                f"and leave {format_bytes(_SPARE_BYTES)} to spare",
            )


class Spill:
    """A temporary file that any thread may write to or read from, until this object is dropped.

    It begins with one byte for each of ``n_parts`` parts, which is set once that part is written.
    Unwritten stretches of a file read as zeros, and those bytes keep them from passing for data.
    """

    def __init__(self, file: BinaryIO, path: Path, n_parts: int) -> None:
        self._file, self._path, self._n_parts = file, path, n_parts
        self._seeking = threading.Lock()
        weakref.finalize(self, _close, file, path)

    @classmethod
    def create(cls, n_bytes: int, n_parts: int) -> "Spill":
        """Make the file in dask's temporary directory, or refuse if ``n_bytes`` would not fit."""
        setting = dask.config.get("temporary-directory", None)
        folder = Path(setting or tempfile.gettempdir()).absolute()
        for leftover in folder.glob(_NAME.format("*")):
            _remove_if_unused(leftover)
        check_room(folder, n_bytes)
        with _explained(folder):
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        return cls(file, folder / _NAME.format(uuid.uuid4().hex), n_parts)

    def __reduce__(self) -> tuple[Any, ...]:
        # The scheduler pickles a file before anything is written to it, so nothing is lost when
        # all the copies go on with a named one.
        return _shared_spill, (self._path, self._n_parts)

    def write(self, part: int, start: int, pieces: list[np.ndarray], dtype: np.dtype) -> None:
        """Write the ``pieces`` of one part one after another, from byte ``start`` of the data."""
        # Other files may have taken the room since this one was made.
        check_room(self._path.parent, sum(piece.size for piece in pieces) * dtype.itemsize)
        with _explained(self._path.parent):
            for piece in pieces:
                values = np.ascontiguousarray(piece, dtype)
                self._write(self._n_parts + start, values.data)
                start += values.nbytes
            self._write(part, b"\1")

    def _write(self, position: int, data: Any) -> None:
        with self._seeking:
            self._file.seek(position)
            self._file.write(data)
            self._file.flush()

    def check_complete(self) -> None:
        """Raise unless every part has been written to the file that this process sees."""
        if not self.read(-self._n_parts, (self._n_parts,), np.dtype(bool)).all():
            raise OSError(
                f"Some chunks never reached the temporary file {self._path}. With a scheduler "
                "other than dask's own, its 'temporary-directory' must be shared by all machines."
            )

    def read(self, start: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Return the piece that begins at byte ``start`` of the data."""
        piece = np.empty(shape, dtype)
        with self._seeking:
            self._file.seek(self._n_parts + start)
            count = self._file.readinto(piece.data)  # type: ignore[attr-defined]
        if count != piece.nbytes:
            raise OSError(f"The temporary file {self._path} was cut short. {_REMEDY}")
        return piece


# A process opens each named file once, however many copies it is sent. The key holds the process,
# because a forked child would otherwise share its parent's position in the file.
_shared: weakref.WeakValueDictionary[tuple[int, Path], Spill] = weakref.WeakValueDictionary()


def _shared_spill(path: Path, n_parts: int) -> Spill:
    if (spill := _shared.get(key := (os.getpid(), path))) is None:
        spill = _shared[key] = Spill(_open_shared(path), path, n_parts)
    return spill
