"""Where to put point sources: outside a region, and as deep as its surroundings allow."""

from collections.abc import Callable

import numpy as np

from ..core import Array, chunks
from .shapes import Shape

DEEPEST = 0.8  # of the way to the medial axis, where sources from opposite sides would meet
LAYER_DEPTH = 2.5  # spacings, for the layers behind a mesh's boundary
LAYER_RATIO = {2: 4.0, 3: 3.0}  # of the spacings of two layers; less gives no more digits
FEWEST = {2: 48, 3: 200}  # centres in the first layer, however coarse the mesh
# In spacings. A source nearer to the boundary makes a spike between the fitted points.
CLEARANCE = {2: 0.45, 3: 0.7}


def medial_depth(sites: Array, normal: Array, cloud: Array, ignored: Array, most: Array) -> Array:
    """The radius of the largest ball that touches each site from the side of its normal.

    The ball may hold no point of `cloud`, apart from those within `ignored` of the site. A radius
    above `most` may be overstated.
    """
    center = sites.mean(1, keepdims=True)
    sites, cloud = sites - center, cloud - center
    depth = np.empty(sites.shape[1])
    for s in chunks(sites.shape[1], cloud.shape[1]):
        middles = sites[:, s] + most[s] * normal[:, s]
        lo, hi = (middles - most[s]).min(1), (middles + most[s]).max(1)
        own = cloud[:, ((cloud >= lo[:, None]) & (cloud <= hi[:, None])).all(0)]
        square = (sites[:, s] ** 2).sum(0)[:, None] - 2 * sites[:, s].T @ own + (own**2).sum(0)
        ahead = normal[:, s].T @ own - (normal[:, s] * sites[:, s]).sum(0)[:, None]
        bend = np.where(square > ignored[s, None] ** 2, 2 * ahead / square.clip(1e-300), 0)
        depth[s] = 1 / bend.max(1, initial=1e-300)
    return depth


def behind(
    sites: Array,
    normal: Array,
    spacing: Array,
    depth: Array,
    cloud: Array,
    forbidden: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """A centre up to `depth` along the normal of each site, unless there is no room for it.

    The depths vary at random. Centres on one closed surface would fail at its resonances.
    """
    from scipy.spatial import KDTree

    if not sites.shape[1]:
        return sites
    room = medial_depth(sites, normal, cloud, 0.7 * spacing, depth / DEEPEST)
    depth = np.minimum(depth, DEEPEST * room)
    centers = sites + normal * depth * rng.uniform(0.9, 1.0, len(depth))
    clear = KDTree(cloud.T).query(centers.T)[0] > CLEARANCE[len(sites)] * spacing
    return centers[:, clear & ~forbidden(centers)]


def layered(
    x: Array, inward: Array, area: Array, size: Array, shape: Shape, deepest: float
) -> Array:
    """Centres in a shape, behind the quadrature points of its surface, whose facets have `size`.

    The first layer has one centre for each facet size, to see what is close to the surface. Deeper
    and sparser layers then give smooth fields their last digits.
    """
    from scipy.spatial import KDTree

    tree, rng = KDTree(x.T, leafsize=1), np.random.default_rng(0)
    layers: list[Array] = []
    order = tree.indices
    size = np.minimum(size, (area.sum() / FEWEST[len(x)]) ** (1 / (len(x) - 1)))
    for sparser in LAYER_RATIO[len(x)] ** np.arange(6):
        counts = np.floor(np.cumsum((area / (sparser * size) ** (len(x) - 1))[order]))
        sites = order[np.flatnonzero(np.diff(counts, prepend=0))]
        if len(sites) < 8 and layers:
            break
        spacing = sparser * size[sites]
        depth = np.minimum(LAYER_DEPTH * spacing * rng.uniform(0.9, 1.1, len(sites)), deepest)
        for _ in range(12):  # in a thin part or at an edge, come up until there is room
            centers = x[:, sites] + depth * inward[:, sites]
            inside = shape.contains(centers)
            if inside.all():
                break
            depth = np.where(inside, depth, 0.5 * depth)
        gap = tree.query(centers.T)[0]
        roomy = (
            inside
            & (gap > np.minimum(0.7 * spacing, 0.6 * depth))
            & (gap > 0.3 * np.minimum(spacing, deepest))
        )
        layers.append(centers[:, roomy if roomy.sum() > 3 or layers else inside])
    return np.hstack(layers[::-1])
