"""Cheap facts about the graph of a symmetric matrix, from which costs are predicted."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from .._base.arrays import Indices, Sparse

_DENSE = 10  # an unknown is dense if it has more than this · √n neighbours, as in AMD


def dense_columns(M: Sparse) -> np.ndarray:
    """The unknowns with more neighbours than any local structure gives."""
    return np.asarray(np.diff(M.indptr) > _DENSE * np.sqrt(M.shape[0]))


class Sweep(NamedTuple):
    """What a breadth-first search of a graph shows."""

    depth: int  # a step of Jacobi's method carries information across one link
    width: int  # the widest front. On a mesh, a factor costs its cube
    order: Indices  # of the unknowns that it reached


def sweep(graph: Sparse) -> Sweep:
    """Without the dense columns, from the first unknown that has a neighbour."""
    n = graph.shape[0]
    if (dense := dense_columns(graph)).any():  # a link to one of them leads back to its start
        own = np.repeat(np.arange(n, dtype=graph.indices.dtype), np.diff(graph.indptr))
        links = np.where(dense[graph.indices], own, graph.indices)
        graph = scipy.sparse.csr_array((graph.data, links, graph.indptr), shape=graph.shape)
    start = int(np.argmax((np.diff(graph.indptr) > 1 + dense.sum()) & ~dense))
    order, parent = breadth_first_order(graph, start, return_predecessors=True)
    position = np.zeros(n, np.int64)
    position[order] = np.arange(len(order))
    width = int((np.arange(1, len(order)) - position[parent[order[1:]]]).max(initial=1))
    return Sweep(len(order) // width, width, order)
