"""The errors that the library raises."""

from typing import Any


class Error(Exception):
    """Base class of every error raised by ddrann_fem."""


class ProblemError(Error, ValueError):
    """The input is malformed, or the problem is ill posed."""


class FileFormatError(Error):
    """A file is missing, damaged or of the wrong kind, or cannot be written."""


class LimitError(Error):
    """A job is past one of the limits that `limits` sets."""


class ConvergenceError(Error):
    """The tolerance was not reached.

    `solution` is the best result found, and `history` the errors or residuals on the way.
    """

    def __init__(self, message: str, solution: Any = None, history: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.solution = solution
        self.history = history
