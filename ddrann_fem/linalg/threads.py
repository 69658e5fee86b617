"""BLAS's thread count, which is one setting for the whole process."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_LOCK = threading.Lock()
_REQUESTS: dict[object, int] = {}  # of the blocks that are open, on any thread, oldest first
_FOUND: list[int] = []  # each pool's count before the first of them opened


@cache
def _pools() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _users_counts() -> list[int]:
    return list(_FOUND) if _REQUESTS else [pool.num_threads for pool in _pools()]


def _apply_latest_request() -> None:
    for pool, found in zip(_pools(), _FOUND, strict=True):
        pool.set_num_threads(next(reversed(_REQUESTS.values()), found))


def thread_count() -> int:
    """How many threads the user allows BLAS, and so this library."""
    with _LOCK:
        return max(_users_counts(), default=1)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Set BLAS's threads for a while. The last block to close, on any thread, restores them.

    NumPy and SciPy each bring a pool, and the idle one spins on the cores that the other needs.
    So solves run with one BLAS thread, and only large factorisations get them all.
    """
    token = object()
    with _LOCK:
        _FOUND[:] = _users_counts()
        _REQUESTS[token] = count
        _apply_latest_request()
    try:
        yield
    finally:
        with _LOCK:
            del _REQUESTS[token]
            _apply_latest_request()
