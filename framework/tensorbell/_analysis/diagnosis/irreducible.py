"""Irreducibility in the strong sense, by closure."""

import numpy as np

from tensorbell._algebra.graph import Graph, components, peel
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Mask


class Closures:
    """The closure of some states adds each row that has an entry which involves only them."""

    def __init__(self, tensor: SparseTensor) -> None:
        size = tensor.size
        count = len(tensor.values)
        width = tensor.order - 1
        # For `peel`, a state falls with any of its entries, and an entry with all of its indices.
        first_entries = np.searchsorted(tensor.indices[0], np.arange(size))
        starts = np.append(first_entries, count + np.arange(count * width + 1))
        edges = np.append(size + np.arange(count), tensor.indices[1:].T.ravel())
        shape = (size + count * width, size + count)
        self._graph = Graph((np.ones(len(edges)), edges, starts), shape)
        self._owners = np.append(np.arange(size), np.repeat(size + np.arange(count), width))

    def of(self, states: Mask) -> Mask:
        standing = np.ones(len(self._owners), np.bool_)
        standing[: len(states)] = ~states
        return ~peel(self._graph, self._owners, standing)[: len(states)]


def drawing_graph(tensor: SparseTensor) -> Graph:
    """An edge from j to i for each entry (i, j, ..., j), which puts i in the closure of j."""
    columns = tensor.indices[1:]
    is_pure = (columns == columns[0]).all(axis=0)
    edges = columns[0, is_pure], tensor.indices[0, is_pure]
    return Graph((np.ones(is_pure.sum()), edges), (tensor.size, tensor.size))


def closed_set(tensor: SparseTensor) -> Mask | None:
    """Some but not all states, such that no other row has an entry that involves only them."""
    # Only states that draw in no others, or only one another, need a closure of their own.
    drawing = drawing_graph(tensor)
    draws, drawn = drawing.nonzero()
    label = components(drawing)
    labels, seeds = np.unique(label, return_index=True)
    draws_another = label[draws] != label[drawn]
    seeds = seeds[~np.isin(labels, label[draws[draws_another]])]
    closures = Closures(tensor)
    for seed in seeds:
        closure = closures.of(np.arange(tensor.size) == seed)
        if not closure.all():
            return closure
    return None
