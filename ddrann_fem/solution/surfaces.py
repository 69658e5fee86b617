"""The surfaces of the bodies as small cells, with u and its normal flux on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core import Array
from ..errors import ProblemError
from ..geometry.ellipsoids import Ellipsoid
from ..geometry.materials import Contact
from ..geometry.panels import Panels, Surface
from ..geometry.shapes import Shape
from ..networks.couplings import mean_slopes
from ..networks.jets import Operator
from ..networks.panels import PanelNetwork, split_off_panels
from ..networks.quads import Quads, bilinear
from .flux import Fluxes
from .record import SolutionRecord

CELLS = {2: 400, 3: 4000}  # at least, on one body,
MOST_CELLS = 100_000  # unless all would have more than this
PANEL_CELLS = 500  # squares that would cover one boundary
CROWDED = {2: 6, 3: 40}  # fitted points, beyond which a cell is split
MOST_SPLITS = 18
INSET = 1e-6  # of a cell: where u is taken for its corners
INTERFACE = -1  # the number of a surface between two materials
CORNERS = {2: [[0.0, 1.0]], 3: [[0.0, 1.0, 1.0, 0.0], [0.0, 0.0, 1.0, 1.0]]}


class SurfaceCells(NamedTuple):
    """Segments or quadrilaterals with `corners` (k, d, n), u at those, and values for each cell."""

    corners: Array
    u: Array
    flux: Array
    boundary: Array


def surface_cells(record: SolutionRecord, t: float | None) -> SurfaceCells:
    field = record.field
    if record.beta is None:
        raise ProblemError(
            "The flux needs beta, which was a Python function and is not in the saved file. Give "
            "beta as a SymPy expression, or export before saving."
        )
    fluxes = Fluxes(record, record.beta, t)
    found = list(_of_panels(fluxes))
    shapes = [s for s in field.geometry.shapes if s.bounded and s.dim > 1]
    if found:
        shapes = [shape for shape in shapes if isinstance(shape, Ellipsoid)]
    count = min(CELLS.get(field.dim, 0), MOST_CELLS // max(len(shapes), 1))
    found += [cells for shape in shapes for cells in _of_shape(fluxes, shape, count)]
    if not found:
        raise ProblemError("This solution has no bounded bodies in 2D or 3D. Use u.export.")
    return SurfaceCells(*(np.concatenate(part, axis=-1) for part in zip(*found, strict=True)))


def _cells(fluxes: Fluxes, contact: Contact, corners: Array, side: Array) -> SurfaceCells:
    """The `side` of each cell's middle is a point just off it, in the contact's first material."""
    field = fluxes.field
    middle = corners.mean(0)
    x = np.hstack(list(corners + INSET * (middle - corners)))
    u = field(fluxes.with_time(x), side=fluxes.with_time(np.tile(side, len(corners))))
    name = contact.name
    number = INTERFACE if name is None else field.geometry.domain.names.index(name)
    at = side if field.geometry.sheets and field.dim == 2 else contact.x  # a strip has two sides
    flux = fluxes.normal_flux(contact._replace(labels=contact.labels[:1], x=at), side, False)
    return SurfaceCells(corners, u.reshape(len(corners), -1), flux, np.full(len(flux), number))


def _of_panels(fluxes: Fluxes) -> Iterator[SurfaceCells]:
    field = fluxes.field
    labels = field.partition.labels.tolist()
    for network, all_weights, label in zip(field.networks, field.weights, labels, strict=True):
        panels, _ = split_off_panels(network)
        beta = fluxes.beta.within(field.geometry.inside(label)).constant
        if panels is None or beta is None:
            continue
        weights = all_weights[: panels.width]
        means = mean_slopes(panels, weights)
        for number, name in enumerate(panels.names):
            own = np.flatnonzero((panels.owner == number) & (bool(name) | (panels.side > 0)))
            if not len(own):
                continue
            quads, parent = _divided(panels.own.quads, own)
            outward = -quads.side * quads.normal
            contact = Contact((label,), name, quads.center, outward, parent)
            side = contact.x - 10 * quads.slack * outward
            cells = _cells(fluxes, contact, quads.corners, side)
            if name is None or not fluxes.is_neumann(name):
                slopes = panels.combine(contact.x, Operator(gradient=outward), weights)
                others = fluxes.normal_flux(contact._replace(name=None), side, False)
                others = (others - beta.flat[0] * slopes) * (panels.side[parent] != 0)
                slopes = np.where(
                    panels.side[parent] != 0, slopes, _jumps(panels, weights, contact)
                )
                mended = _with_means(slopes, quads.area, parent, means)
                cells = cells._replace(flux=beta.flat[0] * mended + others)
            yield cells


def _divided(quads: Quads, own: Array) -> tuple[Quads, Array]:
    """Some panels in cells that are small enough to draw, and the panel of each."""
    spacing = np.sqrt(quads.area[own].sum() / PANEL_CELLS)
    counts = np.ceil(quads.lengths[:, own] / spacing).astype(int)
    each = np.repeat(np.arange(len(own)), counts.prod(0))
    number = np.arange(len(each)) - np.searchsorted(each, each)
    steps = np.array(np.divmod(number, counts[1, each]))
    s, t = (steps[:, None] + np.array(CORNERS[3])[:, :, None]) / counts[:, None, each]
    parent = own[each]
    corners = bilinear(quads.corners[:, :, parent], s, t).swapaxes(0, 1)
    return Quads(corners, quads.side[parent], quads.slack[parent]), parent


def _jumps(panels: PanelNetwork, weights: Array, contact: Contact) -> Array:
    """That of the slope across the panels, at points on them."""
    densities = (panels.own.basis @ weights).reshape(-1, 3)[contact.origin].T
    return 4 * np.pi * (densities * panels.own.quads.densities(contact.origin, contact.x)).sum(0)


def _with_means(values: Array, areas: Array, parent: Array, means: Array) -> Array:
    """Shifted to the true mean on each panel, which the middles of cells miss beside an edge."""
    sums = np.zeros(len(means), values.dtype)
    np.add.at(sums, parent, areas * values)
    return values + means[parent] - sums[parent] / np.bincount(parent, areas)[parent]


def _of_shape(fluxes: Fluxes, shape: Shape, count: int) -> Iterator[SurfaceCells]:
    field = fluxes.field
    surface = _resolved(fluxes, shape, count)
    every = np.arange(len(surface.panels))
    corners = np.array(
        [surface.at(every, s[:, None] + 0 * every).x for s in np.transpose(CORNERS[field.dim])]
    )
    middle = surface.at(every, np.full((field.dim - 1, len(every)), 0.5))
    sides = []
    for contact in field.geometry.contacts(shape, middle.x, middle.normal, shape.size):
        side = contact.x - field.geometry.step_off(contact.x, contact.normal, shape.size)
        sides.append((contact.origin, _cells(fluxes, contact, corners[:, :, contact.origin], side)))
    if not shape.thin:
        yield from (cells for _, cells in sides)
    elif sides:  # each cell is seen from both sides
        origin = np.concatenate([origin for origin, _ in sides])
        cells = SurfaceCells(
            *(np.concatenate(p, -1) for p in zip(*(c for _, c in sides), strict=True))
        )
        total = np.zeros(len(every), cells.flux.dtype)
        np.add.at(total, origin, cells.flux)
        seen, first = np.unique(origin, return_index=True)
        yield SurfaceCells(*(part[..., first] for part in cells))._replace(flux=total[seen])


def _resolved(fluxes: Fluxes, shape: Shape, count: int) -> Surface:
    """With `count` cells or more, and smaller ones where the solve found detail."""
    field = fluxes.field
    across = field.dim - 1
    panels = Panels.covering([shape])
    for _ in range(MOST_SPLITS):
        surface = Surface([shape], field.near_field, panels)
        areas = surface.areas()
        middles = surface.at(np.arange(len(panels)), np.full((across, len(panels)), 0.5)).x
        marked = fluxes.crowded(middles, areas ** (1 / across) / 2, CROWDED[field.dim])
        gaps = np.linalg.norm(middles[:, :, None] - shape.corners[:, None], axis=0)
        marked |= (gaps.min(1, initial=np.inf) < 2 * areas) & (shape.corners.size < count)
        marked = marked & (len(panels) < 4 * count) | (areas > 2 * areas.sum() / count)
        if not marked.any():
            break
        panels, _ = panels.split(marked)
    return surface
