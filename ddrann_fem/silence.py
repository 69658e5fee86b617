"""Keep what a dependency prints off the screen, without muting the program's other threads."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STREAMS = ("stdout", "stderr")
_LOCK = threading.Lock()
_SILENT: list[int] = []  # the threads, once for each block that they are in


class _Filter:
    """Stands in for a stream, and drops what the silent threads write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in _SILENT else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def silenced() -> Iterator[None]:
    """The first thread to enter puts filters on the streams, and the last takes them off."""
    with _LOCK:
        _SILENT.append(threading.get_ident())
        for name in STREAMS:
            if not isinstance(stream := getattr(sys, name), _Filter | None):
                setattr(sys, name, _Filter(stream))
    try:
        yield
    finally:
        with _LOCK:
            _SILENT.remove(threading.get_ident())
            for name in STREAMS:
                if not _SILENT and isinstance(stream := getattr(sys, name), _Filter):
                    setattr(sys, name, stream.stream)
