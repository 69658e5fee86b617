"""Limits on memory, unknowns and file size."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .core import positive
from .errors import LimitError


class Limits(NamedTuple):
    """Bytes of matrices in one job, unknowns in one system, and bytes in one file.

    A tensor grid forms no matrix, so by default it may have more unknowns.
    """

    memory: float = 8e9
    unknowns: float = 1e6
    file_size: float = 2e9
    grid_unknowns: float = 1e8


_DEFAULT = Limits()
_CURRENT = ContextVar("limits", default=_DEFAULT)


@contextmanager
def limits(
    *, memory: float | None = None, unknowns: float | None = None, file_size: float | None = None
) -> Iterator[None]:
    """Change the limits on a job, within a `with` block.

    Parameters
    ----------
    memory, file_size
        In bytes; 8e9 and 2e9 by default.
    unknowns
        Of one system; by default a million, and 1e8 on a tensor grid.

    Examples
    --------
    >>> with dd.limits(memory=32e9):
    ...     u = dd.solve(dd.Problem(dd.Box(0, np.inf), dd.Elliptic(gamma=1), dd.Dirichlet(1)))
    """
    given = {"memory": memory, "unknowns": unknowns, "file_size": file_size}
    changes = {name: positive(value, name) for name, value in given.items() if value is not None}
    changes |= {"grid_unknowns": changes["unknowns"]} if unknowns is not None else {}
    with under(current_limits()._replace(**changes)):
        yield


def current_limits() -> Limits:
    return _CURRENT.get()


@contextmanager
def under(given: Limits) -> Iterator[None]:
    """Put limits in force, as in a thread or a process that works for another."""
    token = _CURRENT.set(given)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def allows(limit: str, amount: float) -> bool:
    return bool(amount <= getattr(_CURRENT.get(), limit))


def require(limit: str, amount: float, what: str) -> None:
    """Raise `LimitError` if `what` needs more than the named limit allows."""
    allowed = getattr(_CURRENT.get(), limit)
    limit = limit.removeprefix("grid_")
    if amount > allowed:
        unit = "unknowns" if limit == "unknowns" else "bytes"
        raise LimitError(
            f"{what} needs {amount:.3g} {unit}, and the {limit} limit is {allowed:.3g}. Make the "
            f"job smaller, or run it inside `with dd.limits({limit}={2 * amount:.1e}):`."
        )
