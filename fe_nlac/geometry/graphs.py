"""The connected components of a graph that is given by its links, within one process."""

import numpy as np
from scipy import sparse

from fe_nlac.runtime.compiled import Indices


def component_labels(count: int, starts: Indices, ends: Indices) -> Indices:
    """Number the components of `count` vertices, of which each start is linked to its end."""
    graph = sparse.coo_array((np.ones(len(starts), bool), (starts, ends)), (count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]
