"""Helpers for authors of models, readers and solvers. The bundled plugins use no others."""

from tensorbell._algebra.chains.elimination import gth_error, gth_solve
from tensorbell._algebra.chains.markov_chain import MarkovChain
from tensorbell._algebra.chains.recurrence import gth_stationary, recurrent_classes
from tensorbell._algebra.chains.stationary import power_method
from tensorbell._algebra.equation import power_floor
from tensorbell._algebra.foreign import dense_array, require_cubical
from tensorbell._algebra.graph import (
    Graph,
    components,
    graph_of,
    peel,
    state_graph,
    steer,
    walks,
)
from tensorbell._algebra.interpolation import (
    WEIGHT_ROUNDING,
    interpolate_at,
    interpolate_linearly,
    interpolate_onto,
    weighted_sum,
)
from tensorbell._algebra.m_tensors.logarithms import log_solution
from tensorbell._algebra.m_tensors.positivity import is_m_matrix, no_solution, positive_direction
from tensorbell._algebra.m_tensors.support import support
from tensorbell._algebra.matrix import as_csr, multiply, plus_diagonal, stored_entries
from tensorbell._algebra.operator import cheap_entries, jacobian_of, probed_diagonal
from tensorbell._algebra.operator_rows import OperatorRows, restricted_operator
from tensorbell._algebra.rounding import UNDERFLOW
from tensorbell._algebra.rows import best_rows, first_greatest, row_states
from tensorbell._algebra.sparse import ranges
from tensorbell._algebra.stencil import overlap, spans_a_grid, weighted_differences
from tensorbell._algebra.units import (
    binary_exponents,
    in_units_of,
    rescaled_tensor,
    times_power_of_two,
)
from tensorbell._base.arrays import (
    EPSILON,
    Indices,
    Mask,
    largest,
    least,
    real_array,
    require_memory,
)
from tensorbell._base.errors import listing, missing_extra, nearest, suggest
from tensorbell._config.formula import Formula
from tensorbell._config.points import read_point
from tensorbell._config.roots import Crossings, LineSwitch, Switch, find_crossings
from tensorbell._io.files import FORMAT_VERSION, read_text, reading, replacing, require_writable
from tensorbell._io.lines import Lines
from tensorbell._iteration.safeguards import UnsafeStartError, has_safeguards, solve_safely
from tensorbell._iteration.starting_values import nonlinear_rows
from tensorbell._protocols.cost import Cost, Watch, unwatched
from tensorbell._protocols.given_policy import checked_policy
from tensorbell._protocols.outline import Outline
from tensorbell._protocols.results.derivative_names import read_derivative
from tensorbell._protocols.results.solution import Columns, Finding, Interpolation, Point

__all__ = [
    "EPSILON",
    "FORMAT_VERSION",
    "UNDERFLOW",
    "WEIGHT_ROUNDING",
    "Columns",
    "Cost",
    "Crossings",
    "Finding",
    "Formula",
    "Graph",
    "Indices",
    "Interpolation",
    "LineSwitch",
    "Lines",
    "MarkovChain",
    "Mask",
    "OperatorRows",
    "Outline",
    "Point",
    "Switch",
    "UnsafeStartError",
    "Watch",
    "as_csr",
    "best_rows",
    "binary_exponents",
    "cheap_entries",
    "checked_policy",
    "components",
    "dense_array",
    "find_crossings",
    "first_greatest",
    "graph_of",
    "gth_error",
    "gth_solve",
    "gth_stationary",
    "has_safeguards",
    "in_units_of",
    "interpolate_at",
    "interpolate_linearly",
    "interpolate_onto",
    "is_m_matrix",
    "jacobian_of",
    "largest",
    "least",
    "listing",
    "log_solution",
    "missing_extra",
    "multiply",
    "nearest",
    "no_solution",
    "nonlinear_rows",
    "overlap",
    "peel",
    "plus_diagonal",
    "positive_direction",
    "power_floor",
    "power_method",
    "probed_diagonal",
    "ranges",
    "read_derivative",
    "read_point",
    "read_text",
    "reading",
    "real_array",
    "recurrent_classes",
    "replacing",
    "require_cubical",
    "require_memory",
    "require_writable",
    "rescaled_tensor",
    "restricted_operator",
    "row_states",
    "solve_safely",
    "spans_a_grid",
    "state_graph",
    "steer",
    "stored_entries",
    "suggest",
    "support",
    "times_power_of_two",
    "unwatched",
    "walks",
    "weighted_differences",
    "weighted_sum",
]
