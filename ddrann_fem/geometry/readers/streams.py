"""Take counted numbers and lines from the bytes of a file, and notice where they run out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core import Array
from .blocks import Unreadable

SHORT = "it ends before the numbers that it declares"


def parsed(words: Sequence[bytes]) -> Array:
    """Fortran's exponents are taken too."""
    try:
        return np.array(list(map(float, words)))
    except ValueError:
        return np.array([_fortran(word) for word in words])


def _fortran(word: bytes) -> float:
    try:
        return float(word.lower().replace(b"d", b"e"))
    except ValueError as error:
        raise Unreadable(f"it has {word[:20]!r} where a number should be") from error


class Stream:
    """Lines of text, between which are numbers: as text, or binary in the byte `order` < or >."""

    def __init__(self, content: bytes, order: str | None = None) -> None:
        self.content = content
        self.order = order
        self.position = 0

    def line(self, skip_blank: bool = True) -> bytes:
        """The next line, which is empty at the end."""
        while self.position < len(self.content):
            end = self.content.find(b"\n", self.position)
            end = len(self.content) if end < 0 else end
            text = self.content[self.position : end].strip()
            self.position = end + 1
            if text or not skip_blank:
                return text
        return b""

    def table(self, count: int, columns: Sequence[tuple[str, int]]) -> list[Array]:
        """`count` rows. For each NumPy type code and width in `columns`, a part of them."""
        if self.order is None:
            widths = [width for _, width in columns]
            rows = self._text(count * sum(widths)).reshape(count, sum(widths))
            parts = np.split(rows, np.cumsum(widths)[:-1], axis=1)
        else:
            record = np.dtype([("", self.order + code, (width,)) for code, width in columns])
            if self.position + count * record.itemsize > len(self.content):
                raise Unreadable(SHORT)
            rows = np.frombuffer(self.content, record, count, self.position)
            self.position += rows.nbytes
            parts = [rows[name] for name in record.names or ()]
        kinds = (float if code[0] == "f" else np.int64 for code, _ in columns)
        with np.errstate(invalid="ignore"):  # what is no whole number fails a later check
            return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def take(self, count: int, code: str) -> Array:
        return self.table(count, [(code, 1)])[0][:, 0]

    def one(self, code: str) -> int:
        return int(self.take(1, code)[0])

    def _text(self, count: int) -> Array:
        words = self.content[self.position :].split(None, count)
        if len(words) < count:
            raise Unreadable(SHORT)
        self.position = len(self.content) - len(words[count] if len(words) > count else b"")
        return parsed(words[:count])


class Numbers(Stream):
    """Text that holds nothing but numbers, which are then quick to take in small helpings."""

    def __init__(self, content: bytes) -> None:
        super().__init__(b"")
        self.values = parsed(content.split())

    def _text(self, count: int) -> Array:
        if self.position + count > len(self.values):
            raise Unreadable(SHORT)
        self.position += count
        return self.values[self.position - count : self.position]
