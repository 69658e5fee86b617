"""Objects as a JSON tree and flat arrays. Decoding builds only listed classes, and runs no text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import Array
from ..problem.data import is_symbolic
from .formulas import Unstorable, decode_formula, encode_formula
from .tags import TAGS

DTYPES = ("bool", "int8", "int32", "int64", "float64", "complex128")
MESHES = ("MeshLine1", "MeshTri1", "MeshQuad1", "MeshTet1", "MeshHex1")


class Encoder:
    """Each object is listed once, after those that it refers to."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._pools: dict[str, list[Array]] = {}
        self._sizes = dict.fromkeys(DTYPES, 0)

    @property
    def arrays(self) -> dict[str, Array]:
        return {dtype: np.concatenate(parts) for dtype, parts in self._pools.items()}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        if isinstance(value, Mapping):
            return {"dict": {key: self(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if is_symbolic(value):
            return {"formula": encode_formula(value)}
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        name = type(value).__name__
        if name in MESHES:
            return {"mesh": [name, self(value.p), self(value.t)]}
        if id(value) not in self._seen:
            tag = next((tag for tag, entry in TAGS.items() if entry.kind is type(value)), None)
            if tag is None:
                raise Unstorable(name)
            content = {key: self(item) for key, item in TAGS[tag].content(value).items()}
            self.objects.append([tag, content])
            self._seen[id(value)] = len(self.objects) - 1, value
        return {"object": self._seen[id(value)][0]}

    def _array(self, value: Array) -> Any:
        dtype = value.dtype.name if value.dtype.name in DTYPES else "float64"
        self._pools.setdefault(dtype, []).append(value.astype(dtype, copy=False).ravel())
        self._sizes[dtype] += value.size
        return {"array": [dtype, self._sizes[dtype] - value.size, list(value.shape)]}


def decode(objects: list[Any], root: Any, arrays: dict[str, Array]) -> Any:
    """The inverse of `Encoder`. Malformed input raises a built-in error of any kind."""
    built: list[Any] = []

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(value, node))
        if not isinstance(node, dict):
            return node
        ((kind, content),) = node.items()
        if kind == "array":
            dtype, start, shape = content
            return arrays[dtype][start : start + int(np.prod(shape))].reshape(shape)
        if kind == "mesh":
            import skfem

            return getattr(skfem, MESHES[MESHES.index(content[0])])(*value(content[1:]))
        decoders: dict[str, Any] = {
            "object": built.__getitem__,
            "float": float,
            "complex": lambda parts: complex(*map(float, parts)),
            "dict": lambda items: {key: value(item) for key, item in items.items()},
            "formula": decode_formula,
        }
        return decoders[kind](content)

    for tag, content in objects:
        built.append(TAGS[tag].build({key: value(node) for key, node in content.items()}))
    return value(root)
