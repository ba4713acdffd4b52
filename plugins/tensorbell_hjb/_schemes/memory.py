"""The memory that a solve on a grid needs.

What grows with the number of listed choices, a jump's matrix, a dense scan and LU factors are
tested where they are made. The discretization error is found on coarser grids, after the peak.
"""

from __future__ import annotations

import math

from tensorbell.toolkit import require_memory
from tensorbell_hjb._model.features import Feature, required_features
from tensorbell_hjb._model.parsing import ParsedModel

# Measured at the peak of a solve, in doubles for each node, an iterative linear solver's included.
_DOUBLES_BY_VARIABLES = {1: 30, 2: 110, 3: 160}
_DOUBLES_PER_REGIME = 30  # each further regime widens the band
_DOUBLES_PER_KEPT_STEP = 3  # and one for each control
_DOUBLES_FOR_OUTER_ITERATION = 25  # time steps, the average reward, or a reward that reads U
_DOUBLES_PER_CORRELATED_VARIABLE = 60  # for each beyond the first
_DOUBLES_PER_CONTINUOUS_CONTROL = 160
_DOUBLES_PER_INTERVENTION = 90
_DOUBLES_PER_SEARCHED_CONTROL = 600  # a continuous control of an intervention
_BYTES_OF_PROGRAM = 3e8  # Python and the libraries
_BYTES_PER_DOUBLE = 8.0
_SMALL_GRID_BYTES = 3e7  # so little beside the program is not worth the system calls of a test
_HUGE_COUNT = 10**30  # counts are capped at this, so that their product fits in a double


def require_grid_memory(model: ParsedModel, intervals: list[int], kept_steps: int) -> None:
    """Refuse a grid with so many `intervals` along each variable, if it would not fit."""
    nodes = math.prod([count + 1 for count in intervals]) * len(model.rates)
    doubles = _doubles_per_node(model)
    doubles += min(kept_steps, _HUGE_COUNT) * (_DOUBLES_PER_KEPT_STEP + len(model.controls))
    need = _BYTES_PER_DOUBLE * doubles * min(nodes, _HUGE_COUNT)
    if need < _SMALL_GRID_BYTES:
        return
    need += _BYTES_OF_PROGRAM
    sizes = " × ".join(map("{:,}".format, intervals))
    require_memory(need, f"A grid of {sizes} intervals", "Lower discretization.intervals.")


def _doubles_per_node(model: ParsedModel) -> int:
    variables = len(model.domain)
    doubles = _DOUBLES_BY_VARIABLES[variables]
    doubles += _DOUBLES_PER_REGIME * (len(model.rates) - 1)
    doubles += _DOUBLES_PER_CONTINUOUS_CONTROL * len(model.ranges)
    if model.horizon or model.is_average or model.has_reaction:
        doubles += _DOUBLES_FOR_OUTER_ITERATION
    if variables > 1 and Feature.CORRELATION in required_features(model):
        doubles += _DOUBLES_PER_CORRELATED_VARIABLE * (variables - 1)
    for intervention in model.interventions:
        doubles += _DOUBLES_PER_INTERVENTION
        doubles += _DOUBLES_PER_SEARCHED_CONTROL * len(intervention.ranges)
    return doubles
