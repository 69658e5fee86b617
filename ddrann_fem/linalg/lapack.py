"""Householder QR that lets other threads, and Ctrl-C, run while it works."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..core import Array

PANEL = 384  # columns reflected at a time: wide enough for the update to run at gemm speed


@cache
def _routine(name: str) -> Any:
    """SciPy's f2py wrappers hold the interpreter lock; ctypes calls of the same code do not."""
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))(address)


def _call(name: str, like: Array, *arguments: Any) -> None:
    """Call a routine. A column-major matrix stands for its address and its leading dimension."""
    pointers: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            leading = max(argument.strides[1] // argument.itemsize, len(argument), 1)
            pointers += [argument.ctypes.data, ctypes.byref(ctypes.c_int(leading))]
        elif isinstance(argument, float):
            pointers.append((ctypes.c_double * 2)(argument, 0.0))
        elif isinstance(argument, int):
            pointers.append(ctypes.byref(ctypes.c_int(argument)))
        else:
            pointers.append(argument)
    _routine(("z" if np.iscomplexobj(like) else "d") + name)(*pointers)


class RidgeQR:
    """The QR factorisation of [diag(ridge); A], without pivoting. It overwrites column-major A.

    With the ridge on top, each panel's reflectors are [I; V] with V in the place of A, and the
    ridge rows cost nothing until they turn into R.
    """

    def __init__(self, matrix: Array, ridge: float, first: Array | None = None) -> None:
        """`first[i]` is the first column in which row i may be nonzero; it must not decrease."""
        rows, width = matrix.shape
        self.v, self.r = matrix, np.zeros((width, width), matrix.dtype, order="F")
        self.panels: list[tuple[slice, int, Array]] = []
        step = PANEL if width > 4 * PANEL else 96 if width > 400 else 32
        space = np.empty((rows + step) * step, matrix.dtype)
        for start in range(0, width, step):
            stop = min(start + step, width)
            size = stop - start
            active = rows if first is None else int(np.searchsorted(first, stop))
            panel = space[: (size + active) * size].reshape(size, -1).T
            panel[:size], panel[size:] = ridge * np.eye(size), matrix[:active, start:stop]
            t = np.zeros((size, size), matrix.dtype, order="F")
            _call("geqrt3", matrix, len(panel), size, panel, t, 0)
            self.r[start:stop, start:stop] = panel[:size]
            matrix[:active, start:stop] = panel[size:]
            self.panels.append((slice(start, stop), active, t))
            if stop < width:
                self._reflect(self.panels[-1], self.r[:, stop:], matrix[:, stop:])

    def _reflect(self, panel: tuple[slice, int, Array], top: Array, lower: Array) -> None:
        """Apply a panel's Qᴴ to [0; lower]."""
        columns, active, t = panel
        v, top, k = self.v[:, columns], top[columns], lower.shape[1]
        _call("gemm", v, b"C", b"N", len(t), k, active, -1.0, v, lower, 0.0, top)
        _call("trmm", v, b"L", b"U", b"C", b"N", len(t), k, 1.0, t, top)
        _call("gemm", v, b"N", b"N", active, k, len(t), 1.0, v, top, 1.0, lower)

    def project(self, rhs: Array) -> tuple[Array, Array]:
        """Qᴴ[0; rhs], as the part within the range of the columns and the part outside it."""
        lower = np.array(rhs, self.v.dtype, order="F")
        top = np.empty((len(self.r), rhs.shape[1]), self.v.dtype, order="F")
        for panel in self.panels:
            self._reflect(panel, top, lower)
        return top, lower

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        """The least-squares solution for each column of `rhs`, and rhs − A·solution."""
        if np.iscomplexobj(rhs) and not np.iscomplexobj(self.v):
            real = self.solve(np.ascontiguousarray(rhs).view(float))
            solution, residual = (np.ascontiguousarray(part).view(complex) for part in real)
            return solution, residual
        top, lower = self.project(rhs)
        k = rhs.shape[1]
        _call("trsm", top, b"L", b"U", b"N", b"N", len(top), k, 1.0, self.r, top)
        for columns, active, t in reversed(self.panels):
            v, work = self.v[:, columns], np.empty((len(t), k), top.dtype, order="F")
            _call("gemm", v, b"C", b"N", len(t), k, active, -1.0, v, lower, 0.0, work)
            _call("trmm", v, b"L", b"U", b"N", b"N", len(t), k, 1.0, t, work)
            _call("gemm", v, b"N", b"N", active, k, len(t), 1.0, v, work, 1.0, lower)
        return top, lower

    def last_rows_of_q(self, count: int) -> Array:
        """The transposed conjugate of Q's last rows: R⁻ᴴAᴴ for those rows, but orthogonal."""
        v, top = self.v, np.empty((len(self.r), count), self.v.dtype)
        for columns, _, t in self.panels:
            done = columns.start
            overlap = v[:, columns].conj().T @ v[:, :done]
            inner = v[len(v) - count :, columns].conj().T + overlap @ top[:done]
            top[columns] = -t.conj().T @ inner
        return top


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_outer_threads: list[int] = []


def thread_count() -> int:
    """How many threads the user allows BLAS, and so this library."""
    return max([pool["num_threads"] for pool in _pools().info()] + _outer_threads[:1], default=1)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Set BLAS's threads for a while.

    NumPy and SciPy each bring a pool, and the idle one spins on the cores that the other needs.
    So solves run with one BLAS thread, and only large factorisations get them all.
    """
    _outer_threads.append(thread_count())
    try:
        with _pools().limit(limits=count):
            yield
    finally:
        _outer_threads.pop()
