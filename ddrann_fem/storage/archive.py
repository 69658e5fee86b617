"""Solutions in portable .npz files."""

from __future__ import annotations

import json
import math
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from ..budget import require
from ..core import Array
from ..errors import Error, FileFormatError, ProblemError
from ..files import PathLike, atomic, readable
from ..problem.conditions import as_limit
from ..problem.data import ZERO
from ..solution.field import Field
from ..solution.flux import portable
from ..solution.record import SolutionRecord
from .codec import Encoder, decode
from .formulas import Unstorable
from .migrations import VERSION, migrated

FORMAT = "ddrann_fem solution"


def _storable(value: Any) -> bool:
    try:
        Encoder()(value)
    except Unstorable:
        return False
    return True


def _fingerprint(field: Field) -> Array:
    """Values of u∞, by which `load` recognises the function that it is given."""
    offsets = np.array(
        [[1.13, -2.07, 3.41, 0.59], [0.71, 1.93, -1.27, 2.63], [1.87, 0.43, 2.21, -1.69]]
    )
    x = field.near_field.center[:, None] + field.near_field.length * offsets[: field.dim]
    x = x.clip(*np.array(field.geometry.domain.box.bounds)[:, :, None])
    return field.background(
        x if field.t_end is None else np.vstack([x, np.full(4, 0.37 * field.t_end)])
    )


def write_record(u: SolutionRecord, path: PathLike) -> None:
    fingerprint = None
    if _storable([u.beta, u.polarization]):
        u = portable(u)
    else:
        u = replace(portable(u, every=True), beta=None, polarization=ZERO)
    if not _storable(u.field.background):
        fingerprint = _fingerprint(u.field)
        u = replace(u, field=replace(u.field, background=ZERO))
    encoder = Encoder()
    try:
        root = encoder([u, fingerprint])
    except Unstorable as error:
        raise FileFormatError(
            f"This solution holds an object of your own ({error}), and saved files hold no code. "
            "Use u.export, or solve with the built-in activations and shapes."
        ) from error
    tree = json.dumps({"objects": encoder.objects, "root": root}, allow_nan=False).encode()
    contents: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "tree": np.frombuffer(tree, np.uint8),
    }
    contents.update(encoder.arrays)
    with atomic(path) as draft, draft.open("wb") as file:
        np.savez(file, **contents)


def _read_arrays(path: Any) -> dict[str, Array]:
    """All arrays, after their headers have been checked against the limits and the file."""
    arrays, total = {}, 0
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            with archive.open(entry) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(file)
                size = math.prod(shape) * dtype.itemsize
                total += max(size, entry.file_size)
                require("file_size", total, f"The data that '{path}' declares")
                require("memory", total, f"The data that '{path}' declares")
                if file.tell() + size != entry.file_size:
                    raise ValueError(f"{entry.filename} has the wrong length")
            with archive.open(entry) as file:
                arrays[entry.filename.removesuffix(".npy")] = np.lib.format.read_array(
                    file, allow_pickle=False
                )
    return arrays


def _decode(path: Any) -> tuple[SolutionRecord, Array | None]:
    arrays = _read_arrays(path)
    if str(arrays.get("format")) != FORMAT:
        raise FileFormatError(f"'{path}' is not a saved solution. Write one with u.save(path).")
    version = int(arrays["version"])
    if not 1 <= version <= VERSION:
        raise FileFormatError(
            f"'{path}' has format version {version}, and this release reads 1 to {VERSION}. If "
            "it is newer, upgrade ddrann_fem."
        )
    tree = migrated(json.loads(arrays["tree"].tobytes()), version)
    u, fingerprint = decode(tree["objects"], tree["root"], arrays)
    field = u.field
    counts = [
        (network.width, len(w)) for network, w in zip(field.networks, field.weights, strict=True)
    ]
    if any(a != b for a, b in counts) or not len(counts) == len(field.partition.tiles) == len(
        field.lifted
    ):
        raise ValueError("its networks and weights do not match")
    return u, fingerprint


def read_record(path: PathLike, at_infinity: Any) -> SolutionRecord:
    """What `write_record` wrote, with `at_infinity` put back if the file could not hold it."""
    path = readable(path)
    try:
        u, fingerprint = _decode(path)
    except Error:
        raise
    except Exception as error:  # zipfile, NumPy and the decoder each fail in their own ways
        raise FileFormatError(
            f"'{path}' is damaged, or is not a saved solution ({type(error).__name__}: {error}). "
            "Restore it from a copy, or solve and save again."
        ) from error
    if at_infinity is None:
        if fingerprint is not None:
            raise ProblemError(
                f"The at_infinity of '{path}' was a Python function, which files cannot hold. Pass "
                "it again: dd.load(path, at_infinity=function)."
            )
        return u
    field = replace(u.field, background=as_limit(at_infinity, u.field.dim)[0])
    expected = _fingerprint(u.field) if fingerprint is None else fingerprint
    if not np.allclose(
        _fingerprint(field),
        expected,
        1e-9,
        1e-12 * np.abs(np.nan_to_num(expected)).max(),
        equal_nan=True,
    ):
        raise ProblemError(
            f"This at_infinity is not the one that '{path}' was solved with. Pass that one."
        )
    return replace(u, field=field)
