"""Python functions as data, however their author handles arrays."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..core import Array, show
from ..errors import Error, ProblemError
from .data import Data


def _declared(function: Callable[..., Any]) -> set[str]:
    """Which of `t` and `n` a function wants. One with a default, as in `n=3`, is its own."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a built-in without a signature takes the points alone
        return set()
    own = {p.name for p in parameters if p.name == "n" and p.default not in (p.empty, None)}
    return {p.name for p in parameters} & {"t", "n"} - own


def _numbers(result: Any) -> Array:
    """An array from what a function returned, which may be lists that mix numbers and arrays."""
    if isinstance(result, list | tuple):
        entries = [_numbers(entry) for entry in result]
        rank = max(entry.ndim for entry in entries)
        nested = isinstance(result[0], list | tuple)
        padded = [e[..., None] if nested and e.ndim < rank else e for e in entries]
        return np.array(np.broadcast_arrays(*padded))
    array = np.asarray(result)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"it returned {result!r}, which is not a number")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


class Function(Data):
    """Called with all points at once if that gives the right values, and else point by point."""

    def __init__(
        self, function: Callable[..., Any], what: str, dim: int, ranks: tuple[int, ...] = (0,)
    ) -> None:
        self.function, self.what, self.dim, self.ranks = function, what, dim, ranks
        self.declared = _declared(function)
        self.vectorised: bool | None = None
        self.verified = False

    @property
    def timed(self) -> bool:
        return "t" in self.declared

    def __call__(self, x: Array, normal: Array | None = None) -> Array:
        count = x.shape[1]
        if count == 0:
            return np.empty(0)
        if count < 4:  # with as many points as axes, the shape of a result would be ambiguous
            copies = np.arange(4) % count
            return self(x[:, copies], None if normal is None else normal[:, copies])[..., :count]
        extra: dict[str, Array] = {}
        if "t" in self.declared and len(x) > self.dim:
            extra["t"] = x[-1]
        if "n" in self.declared:
            if normal is None:
                raise ProblemError(
                    f"{self.what} asks for the normal n, which only boundaries have."
                )
            extra["n"] = normal[: self.dim]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # NumPy only warns when `math` turns a one-entry array into a number.
            warnings.filterwarnings("ignore", "Conversion of an array with ndim > 0")
            values = self._at_once(x[: self.dim], extra) if self.vectorised is not False else None
            self.vectorised = values is not None
            return self._one_by_one(x[: self.dim], extra) if values is None else values

    def _call(self, x: Array, extra: dict[str, Array], which: Any) -> Array:
        keywords = {name: value[..., which].copy() for name, value in extra.items()}
        return _numbers(self.function(x[:, which].copy(), **keywords))

    def _at_once(self, x: Array, extra: dict[str, Array]) -> Array | None:
        try:
            values = self._call(x, extra, slice(None))
        except Error:
            raise
        except (TypeError, ValueError, IndexError):
            return None  # if it is no function of one point either, that attempt reports the cause
        count = x.shape[1]
        shapes = [(*(self.dim,) * rank, count) for rank in self.ranks]
        if values.shape not in shapes:
            if values.shape in [shape[:-1] for shape in shapes]:
                return None  # a constant, or a norm over all points: only single calls can tell
            if values.shape not in ((count,), (1, count)) or not (0 in self.ranks or self.dim == 1):
                raise self._wrong_shape(values.shape, x.shape)
            values = values.reshape(shapes[0])
        sizes = np.nan_to_num(np.abs(values).reshape(-1, count).max(0), posinf=0)
        if not self.verified:  # np.linalg.norm(x) * x[0] has the right shape and wrong values
            which = np.array(
                [np.argmax(sizes), 0, count // 2, count - 1, np.abs(x).sum(0).argmin()]
            )
            again = self._call(x, extra, which)
            if again.size != values[..., which].size or not np.allclose(
                again.ravel(), values[..., which].ravel(), 1e-9, 1e-12 * sizes.max(), equal_nan=True
            ):
                return None
            self.verified = count > 16 and bool(sizes.any())
            if not sizes.any() and self._alone_differs(x, extra):
                return None
        return values

    def _alone_differs(self, x: Array, extra: dict[str, Array]) -> bool:
        """Whether values that are all zero are so only because the points came together."""
        picks = np.argsort(np.abs(x).sum(0))[:: max(1, x.shape[1] // 64)]
        return any(np.nan_to_num(self._call(x, extra, [i] * 4)).any() for i in picks)

    def _one_by_one(self, x: Array, extra: dict[str, Array]) -> Array:
        if "t" in extra and len(times := np.unique(extra["t"])) < x.shape[1] / 8:
            return self._time_by_time(x, extra, times)
        results = [self._at_point(x, extra, i) for i in range(x.shape[1])]
        shapes = {result.shape for result in results if result is not None} or {()}
        shape = shapes.pop()
        if shapes or (shape not in [(self.dim,) * r for r in self.ranks] and np.prod(shape) != 1):
            raise self._wrong_shape(shape, x.shape[:1])
        values = np.stack([np.full(shape, np.nan) if r is None else r for r in results], axis=-1)
        if np.prod(shape) == 1:
            if 0 not in self.ranks and self.dim > 1:
                raise self._wrong_shape(shape, x.shape[:1])
            return values.reshape(*(1,) * self.ranks[0], -1)
        return values

    def _time_by_time(self, x: Array, extra: dict[str, Array], times: Array) -> Array:
        """A function such as math.cos(t) * np.exp(-x[0]) needs only its times one by one."""
        members, parts = [np.flatnonzero(extra["t"] == t) for t in times], []
        for t, index in zip(times.tolist(), members, strict=True):
            frozen = Function(partial(self.function, t=t), self.what, self.dim, self.ranks)
            parts.append(frozen(x[:, index], extra["n"][:, index] if "n" in extra else None))
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(members))]

    def _at_point(self, x: Array, extra: dict[str, Array], i: int) -> Array | None:
        """The value at one point, or None where `math` finds it undefined."""
        keywords = {name: value.T[i] for name, value in extra.items()}
        try:
            try:
                return _numbers(self.function(x[:, i].copy(), **keywords))
            except TypeError:
                if self.dim > 1:
                    raise
                return _numbers(self.function(x[0, i], **keywords))
        except (OverflowError, ZeroDivisionError):
            return None
        except (TypeError, ValueError, IndexError) as error:
            if "math domain error" in str(error):
                return None
            raise ProblemError(
                f"The function for {self.what} failed at x = {show(x[:, i])}: {error}. It should "
                f"take the points as one argument of shape ({self.dim}, n), as in `lambda x: x[0] "
                "** 2`, and may also declare `t` or `n`."
            ) from error

    def _wrong_shape(self, shape: tuple[int, ...], given: tuple[int, ...]) -> ProblemError:
        wanted = " or ".join(str((*(self.dim,) * rank, *given[1:])) for rank in self.ranks)
        return ProblemError(
            f"The function for {self.what} returned shape {shape} for points of shape {given}. It "
            f"should return shape {wanted}; the coordinates are x[0], x[1], ..."
        )
