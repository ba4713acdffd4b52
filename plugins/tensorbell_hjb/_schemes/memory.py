"""The memory that a solve on a grid needs."""

from __future__ import annotations

import math

from tensorbell.toolkit import require_memory
from tensorbell_hjb._model.parsing import ParsedModel

# Memory at the peak of a solve, in doubles for each node, the linear solver's included.
_DOUBLES_BY_VARIABLES = {1: 20, 2: 100, 3: 140}
_DOUBLES_PER_REGIME = 12  # each further regime widens the band
_DOUBLES_PER_KEPT_STEP = 3  # and one for each control
_BYTES_PER_DOUBLE = 8.0
_SMALL_GRID_BYTES = 1e6  # not worth wording a message for
_HUGE_COUNT = 10**30  # counts are capped at this, so that their product fits in a double


def require_grid_memory(model: ParsedModel, intervals: list[int], kept_steps: int) -> None:
    """Refuse a grid with so many `intervals` along each variable, if it would not fit."""
    regimes = len(model.rates)
    nodes = math.prod([count + 1 for count in intervals]) * regimes
    doubles = _DOUBLES_BY_VARIABLES[len(intervals)] + _DOUBLES_PER_REGIME * (regimes - 1)
    doubles += min(kept_steps, _HUGE_COUNT) * (_DOUBLES_PER_KEPT_STEP + len(model.controls))
    need = _BYTES_PER_DOUBLE * doubles * min(nodes, _HUGE_COUNT)
    if need < _SMALL_GRID_BYTES:
        return
    sizes = " × ".join(map("{:,}".format, intervals))
    require_memory(need, f"A grid of {sizes} intervals", "Lower discretization.intervals.")
