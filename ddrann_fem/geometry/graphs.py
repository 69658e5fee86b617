"""Connected parts of a graph."""

from __future__ import annotations

import numpy as np

from ..core import Array


def components(count: int, first: Array, second: Array) -> Array:
    """The number of each node's connected part, with edges from first[i] to second[i]."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
