"""Which problems can share a layout and its factors, and the one request that they then make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..analysis.boundaries import boundary_pieces
from ..analysis.inventory import Clues
from ..core import lattice
from ..errors import ProblemError
from ..geometry.shapes import NearField
from ..layouts.base import Request
from ..layouts.free_space import piecewise_constant
from ..layouts.wall_images import mirrors
from ..problem.functions import Function
from ..problem.problem import Problem


def require_same_operator(problems: Sequence[Problem]) -> None:
    first = _operator_of(problems[0])
    for number, problem in enumerate(problems[1:], 1):
        for what, own in _operator_of(problem).items():
            if not _same(own, first[what]):
                raise ProblemError(
                    f"Problem {number} differs from problem 0 in its {what}. solve_many takes "
                    "problems that differ only in their data; call solve for each of these."
                )


def _operator_of(problem: Problem) -> dict[str, Any]:
    c = problem.coefficients
    kinds = {name: (own.alpha, own.floating) for name, own in problem.boundary.items()}
    return {
        "domain": problem.domain,
        "coefficients": (*c.operator_data, c.mass, c.radiating, c.reaction is None),
        "kinds of condition": sorted(kinds.items(), key=lambda pair: pair[0]),
    }


def _same(a: Any, b: Any) -> bool:
    """By value, so that problems may be built anew in a loop."""
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, Function):
        x = np.sinh(8 * lattice(64, a.dim + a.timed, np.random.default_rng(0)) - 4)
        alike = getattr(a.function, "__code__", a) is getattr(b.function, "__code__", b)
        return a.function is b.function or (alike and np.array_equal(a(x, x), b(x, x), True))
    if is_dataclass(a):
        return all(_same(getattr(a, entry.name), getattr(b, entry.name)) for entry in fields(a))
    return bool(a == b)


def sharing_groups(requests: Sequence[Request]) -> list[list[int]]:
    """The numbers of the requests for which the same layouts would be chosen."""
    groups: list[tuple[Any, list[int]]] = []
    for number, request in enumerate(requests):
        key = _needs(request) if len(requests) > 1 else None
        members = next(
            (own for other, own in groups if key is not None and _same(key, other)), None
        )
        if members is None:
            groups.append((key, [number]))
        else:
            members.append(number)
    return [members for _, members in groups]


def _needs(request: Request) -> Any:
    """What decides the layout, apart from the inventory. None if it cannot be shared."""
    analysis = request.analysis
    problem = request.problem
    if problem.t_end or problem.coefficients.reaction or request.method.by_hand:
        return None
    pieces = [shape for _, shape, _ in boundary_pieces(problem)]
    return (
        replace(analysis.infinity, unit=1.0),
        problem.geometry.groups,
        problem.coefficients.preflux,
        pieces,
        [seam.x for seam in analysis.inventory.seams],
        analysis.margins.centers,
        piecewise_constant(request.pointwise, 0),
        mirrors(request.pointwise, pieces),
        request.singular is None or request.singular.exact,
        request.singular is None and not problem.geometry.cutters,
    )


def joined(requests: Sequence[Request]) -> Request:
    """One request for all, with a near field and an inventory that serve each."""
    first = requests[0]
    if len(requests) == 1:
        return first
    inventories = [request.analysis.inventory for request in requests]
    near_field = _around([inventory.near_field for inventory in inventories])
    shared = replace(
        inventories[0],
        near_field=near_field,
        singular=np.hstack([own.singular for own in inventories]),
    )
    for inventory in inventories[1:]:
        shared = shared.with_marks(shared.lacks(Clues(inventory.marks, inventory.widths)))
    infinity = first.analysis.infinity
    infinity = replace(infinity, unit=near_field.length) if infinity.on_trial else infinity
    analyses = []
    for request, own in zip(requests, inventories, strict=True):
        inventory = replace(shared, background_is_free=own.background_is_free)
        pointwise = inventory.pointwise(request.problem)
        analyses.append(
            replace(request.analysis, pointwise=pointwise, inventory=inventory, infinity=infinity)
        )
    return replace(first, analysis=analyses[0], others=tuple(analyses[1:]))


def _around(near_fields: Sequence[NearField]) -> NearField:
    center = near_fields[0].center
    return NearField(center, max(np.abs(n.center - center).max() + n.length for n in near_fields))
