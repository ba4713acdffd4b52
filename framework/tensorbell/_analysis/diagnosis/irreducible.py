"""Irreducibility in the strong sense, by closure."""

import numpy as np

from tensorbell._algebra.graph import Graph, components, peel
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Mask


def closed_set(tensor: SparseTensor) -> Mask | None:
    """Some but not all states, such that no other row has an entry that involves only them."""
    size, count, width = tensor.size, len(tensor.values), tensor.order - 1
    rows, columns = tensor.indices[0], tensor.indices[1:]
    # An entry (i, j, ..., j) puts i in the closure of j. So only states that draw in no others
    # this way, or only one another, need a closure of their own.
    pure = (columns == columns[0]).all(axis=0)
    draws, drawn = columns[0, pure], rows[pure]
    label = components(Graph((np.ones(len(draws)), (draws, drawn)), (size, size)))
    labels, seeds = np.unique(label, return_index=True)
    seeds = seeds[~np.isin(labels, label[draws[label[draws] != label[drawn]]])]
    # For `peel`, a state falls with any of its entries, and an entry with all of its indices.
    starts = np.append(np.searchsorted(rows, np.arange(size)), count + np.arange(count * width + 1))
    edges = np.append(size + np.arange(count), columns.T.ravel())
    graph = Graph((np.ones(len(edges)), edges, starts), (size + count * width, size + count))
    owners = np.append(np.arange(size), np.repeat(size + np.arange(count), width))
    for seed in seeds:
        closure = ~peel(graph, owners, np.arange(len(owners)) != seed)[:size]
        if not closure.all():
            return closure
    return None
