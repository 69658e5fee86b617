"""Householder QR that lets other threads, and Ctrl-C, run while it works."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..core import Array

PANEL = 192  # columns reflected at a time: wide enough for the update to run at gemm speed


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
        step = PANEL if width > 8 * PANEL else 64 if width > 280 else 32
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

    def _reflect(
        self, panel: tuple[slice, int, Array], top: Array, lower: Array, adjoint: bool = True
    ) -> None:
        """Apply a panel's Qᴴ, or else its Q, to [0; lower]."""
        columns, active, t = panel
        v, k, size = self.v[:, columns], lower.shape[1], len(t)
        work = np.empty((k, size), v.dtype, order="F")  # transposed, BLAS shares it out better
        _call("gemm", v, b"C", b"N", k, size, active, -1.0, lower, v, 0.0, work)
        _call("trmm", v, b"R", b"U", b"N" if adjoint else b"C", b"N", k, size, 1.0, t, work)
        _call("gemm", v, b"N", b"C", active, k, size, 1.0, v, work, 1.0, lower)
        top[columns] = work.conj().T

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
        solve_upper(self.r, top)
        outside = np.zeros_like(top)
        for panel in reversed(self.panels):
            self._reflect(panel, outside, lower, False)
        return top, lower

    def q(self) -> Array:
        """The rows of the thin Q that belong to A. They equal AR⁻¹, but stay orthogonal."""
        top = np.eye(len(self.r), dtype=self.v.dtype, order="F")
        lower = np.zeros(self.v.shape, self.v.dtype, order="F")
        for panel in reversed(self.panels):
            columns, active, t = panel
            if columns.stop < len(top):
                self._reflect(panel, top[:, columns.stop :], lower[:, columns.stop :], False)
            _call(
                "gemm",
                t,
                b"N",
                b"N",
                active,
                len(t),
                len(t),
                -1.0,
                self.v[:, columns],
                t,
                0.0,
                lower[:, columns],
            )
        return lower


def hermitian_product(matrix: Array, x: Array) -> Array:
    """matrix @ x for a row-major Hermitian matrix. Reading one triangle takes half the time."""
    prefix = {"f": "ssy", "d": "dsy", "F": "che", "D": "zhe"}[matrix.dtype.char]
    x, product = np.conj(x).astype(matrix.dtype, copy=False), np.empty(len(x), matrix.dtype)
    scalars, size, step = np.array([1, 0], matrix.dtype), ctypes.c_int(len(x)), ctypes.c_int(1)
    one, n, unit = scalars.ctypes.data, ctypes.byref(size), ctypes.byref(step)
    zero, output = one + scalars.itemsize, product.ctypes.data
    _routine(prefix + "mv")(
        b"L", n, one, matrix.ctypes.data, n, x.ctypes.data, unit, zero, output, unit
    )
    return product.conj()


def solve_upper(r: Array, rhs: Array) -> Array:
    """R⁻¹·rhs, in the place of a column-major rhs."""
    _call("trsm", r, b"L", b"U", b"N", b"N", len(r), rhs.shape[1], 1.0, r, rhs)
    return rhs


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
