"""Helpers for authors of models, readers and solvers. The bundled plugins use no others."""

from tensorbell._arrays import EPSILON, Indices, Mask, largest, least, real_array, require_memory
from tensorbell._equation import power_floor
from tensorbell._errors import listing, missing_extra, nearest, suggest
from tensorbell._files import FORMAT_VERSION, read_text, reading, replacing, require_writable
from tensorbell._foreign import dense_array, require_cubical
from tensorbell._formula import Formula
from tensorbell._graph import Graph, components, graph_of, peel, state_graph, steer, support, walks
from tensorbell._lines import Lines
from tensorbell._matrix import as_csr, multiply, overlap
from tensorbell._positivity import is_m_matrix, no_solution, positive_direction
from tensorbell._rows import best_rows, row_states
from tensorbell._solution import Columns, Point
from tensorbell._sparse import ranges

__all__ = [
    "EPSILON",
    "FORMAT_VERSION",
    "Columns",
    "Formula",
    "Graph",
    "Indices",
    "Lines",
    "Mask",
    "Point",
    "as_csr",
    "best_rows",
    "components",
    "dense_array",
    "graph_of",
    "is_m_matrix",
    "largest",
    "least",
    "listing",
    "missing_extra",
    "multiply",
    "nearest",
    "no_solution",
    "overlap",
    "peel",
    "positive_direction",
    "power_floor",
    "ranges",
    "read_text",
    "reading",
    "real_array",
    "replacing",
    "require_cubical",
    "require_memory",
    "require_writable",
    "row_states",
    "state_graph",
    "steer",
    "suggest",
    "support",
    "walks",
]
