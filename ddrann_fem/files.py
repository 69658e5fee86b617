"""Checked reads and atomic writes."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .budget import require
from .errors import FileFormatError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """`path` as a `Path`."""
    if not isinstance(path, str | os.PathLike):
        raise FileFormatError(f"Expected a file name or a pathlib.Path, but got {path!r}.")
    return Path(path).expanduser()


def readable(path: PathLike) -> Path:
    """The path of a file that exists, is not empty and is within the size limit."""
    path = as_path(path)
    if not path.is_file():
        raise FileFormatError(f"There is no file '{path}'. Check the name and the folder.")
    if path.stat().st_size == 0:
        raise FileFormatError(f"'{path}' is empty. Write it again.")
    require("file_size", path.stat().st_size, f"The file '{path}'")
    return path


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path with the same name. On success it, and all beside it, moves into place."""
    path = Path(os.path.realpath(as_path(path)))
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".ddrann-") as folder:
            draft = Path(folder) / path.name
            yield draft
            if path.is_file():
                shutil.copymode(path, draft)
            # The main file goes last, so that it never names a companion that is not there yet.
            for file in sorted(Path(folder).iterdir(), key=lambda file: file == draft):
                os.replace(file, path.parent / file.name)
    except OSError as error:
        raise FileFormatError(
            f"Could not write '{path}': {error.strerror or error}. Check that its folder exists, "
            "is writable and has room."
        ) from error
