"""The few BLAS and LAPACK routines that must let other threads, and Ctrl-C, run while they work.

SciPy's Python wrappers hold the interpreter lock. Its Cython capsules do not, but are no public
interface for Python. They are used if their signatures are as expected, and public calls otherwise.
"""

from __future__ import annotations

import ctypes
import re
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import cython_blas, cython_lapack

from ..core import Array

# One letter for each argument, all pointers: to a character, an integer, or a number.
SIGNATURES = {
    "geqrt3": "iininii",
    "gemm": "cciiinnininni",
    "trmm": "cccciinnini",
    "trsm": "cccciinnini",
    "symv": "cinnininni",
}
HERMITIAN_PRODUCTS = {"f": "ssymv", "d": "dsymv", "F": "chemv", "D": "zhemv"}


class PublicRoutines:
    """All matrices are column-major, and may be parts of larger ones. Results are made in place."""

    def factor_panel(self, panel: Array, t: Array) -> None:
        """Householder QR as `geqrt` stores it, with the triangular factor of the block in `t`."""
        geqrt = scipy.linalg.get_lapack_funcs("geqrt", (panel,))
        panel[:], triangle, _ = geqrt(len(t), panel)
        t[:] = np.triu(triangle)

    def multiply(
        self, modes: str, alpha: float, a: Array, b: Array, beta: float, out: Array
    ) -> None:
        """out = alpha·a·b + beta·out. `modes` has "C" for a factor to be adjoint, or else "N"."""
        product = alpha * (_turned(a, modes[0]) @ _turned(b, modes[1]))
        out[:] = product + beta * out if beta else product

    def times_upper(self, matrix: Array, upper: Array, mode: str) -> None:
        """Multiply from the right by an upper triangle, or by its adjoint."""
        matrix[:] = matrix @ _turned(np.triu(upper), mode)

    def solve_upper(self, upper: Array, rhs: Array) -> None:
        rhs[:] = scipy.linalg.solve_triangular(upper, rhs, check_finite=False)

    def hermitian_product(self, matrix: Array, x: Array) -> Array:
        """matrix @ x for a row-major Hermitian matrix, in the matrix's precision."""
        return matrix @ x.astype(matrix.dtype, copy=False)


def _turned(matrix: Array, mode: str) -> Array:
    return matrix.conj().T if mode == "C" else matrix


class CapsuleRoutines(PublicRoutines):
    """The same routines, without the interpreter lock and without copies."""

    def __init__(self, functions: dict[str, Any]) -> None:
        self.functions = functions

    def _call(self, name: str, like: Array, *arguments: Any) -> None:
        """A matrix among the arguments stands for its address and its leading dimension."""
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
                pointers.append(argument.encode())
        self.functions[("z" if np.iscomplexobj(like) else "d") + name](*pointers)

    def factor_panel(self, panel: Array, t: Array) -> None:
        self._call("geqrt3", panel, *panel.shape, panel, t, 0)

    def multiply(
        self, modes: str, alpha: float, a: Array, b: Array, beta: float, out: Array
    ) -> None:
        inner = a.shape[modes[0] == "N"]
        self._call("gemm", out, *modes, *out.shape, inner, alpha, a, b, beta, out)

    def times_upper(self, matrix: Array, upper: Array, mode: str) -> None:
        self._call("trmm", matrix, "R", "U", mode, "N", *matrix.shape, 1.0, upper, matrix)

    def solve_upper(self, upper: Array, rhs: Array) -> None:
        self._call("trsm", upper, "L", "U", "N", "N", *rhs.shape, 1.0, upper, rhs)

    def hermitian_product(self, matrix: Array, x: Array) -> Array:
        # Reading one triangle takes half the time. BLAS sees the transpose, which is the conjugate.
        x = np.conj(x).astype(matrix.dtype, copy=False)
        product = np.empty(len(x), matrix.dtype)
        scalars = np.array([1, 0], matrix.dtype)
        one = scalars.ctypes.data
        zero = one + scalars.itemsize
        size = ctypes.byref(ctypes.c_int(len(x)))
        step = ctypes.byref(ctypes.c_int(1))
        factors = matrix.ctypes.data, size, x.ctypes.data, step
        function = self.functions[HERMITIAN_PRODUCTS[matrix.dtype.char]]
        function(b"L", size, one, *factors, zero, product.ctypes.data, step)
        return product.conj()


def _letters(signature: bytes) -> str:
    """A C signature in the letters of `SIGNATURES`, with "?" for any other type."""
    kinds = {"c": "char", "i": "int", "n": r"__pyx_t_(\w+_[sd]|(float|double)_complex)"}
    declared = re.fullmatch(r"void \((.*)\)", signature.decode())
    return "".join(
        next((letter for letter, kind in kinds.items() if re.fullmatch(kind + r" \*", part)), "?")
        for part in (declared[1].split(", ") if declared else ["?"])
    )


def _function(capsule: Any, letters: str) -> Any:
    """The function in a capsule, or None if it does not take the arguments that we would pass."""
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    if type(capsule).__name__ != "PyCapsule":
        return None
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if _letters(signature or b"") != letters:
        return None
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(letters))(address)


@cache
def routines() -> PublicRoutines:
    """The quickest routines that this SciPy offers safely."""
    capsules: dict[str, Any] = {}
    for module in cython_blas, cython_lapack:
        capsules |= vars(module).get("__pyx_capi__", {})
    wanted = {
        kind + name: SIGNATURES[name] for name in SIGNATURES.keys() - {"symv"} for kind in "dz"
    }
    wanted |= dict.fromkeys(HERMITIAN_PRODUCTS.values(), SIGNATURES["symv"])
    functions = {name: _function(capsules.get(name), letters) for name, letters in wanted.items()}
    return CapsuleRoutines(functions) if all(functions.values()) else PublicRoutines()
