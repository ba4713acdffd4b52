"""Where the iteration starts when no coarser grid and no later time offers a value."""

from __future__ import annotations

import math

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import largest
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.products import GridProduct

_LOG_LIMIT = 200  # keeps the level, and products with it, within the range of doubles


def given_guess(assembly: Assembly, time: float = 0.0) -> tb.Vector | None:
    """The model's `guess` at every node, if it has one."""
    function = assembly.model.guess
    if function is None:
        return None
    sample = assembly.sampler_at(time)
    return assembly.grid.filled(sample(function))


def initial_guess(assembly: Assembly, policies: GridProduct) -> tb.Vector:
    """The model's own; or 0, or with a power a positive level bent to meet the Dirichlet sides."""
    given = given_guess(assembly)
    if given is not None:
        return given
    if policies.exponent is None:
        return np.zeros(policies.size)
    grid = assembly.grid
    level = _balanced_level(policies, policies.exponent, max(grid.intervals))
    boundary_level = largest(policies.fixed_values)
    guess = np.empty((1, *grid.shape))
    guess.fill(max(level - boundary_level, 0.0))
    ramps = list(map(_ramp, grid.intervals))
    for side in assembly.model.sides:
        if side.kind == "dirichlet":
            ramp = ramps[side.axis][:: -side.outward]
            guess *= grid.along(side.axis, ramp)
    guess += boundary_level
    return guess.ravel()


def _balanced_level(policies: GridProduct, exponent: float, intervals: int) -> float:
    """The constant at which the power about makes up for discounting and for exit at the sides."""
    groups = (policies.common, *policies.factors)
    source = sum([largest(terms["coefficient"]) for terms in groups if "coefficient" in terms])
    exit_rate = 4 * policies.extent.heaviest / intervals**2  # of a random walk from the middle
    loss = policies.extent.most_slack + exit_rate
    log_level = math.log((source or loss) / loss) / (1 - exponent)
    return math.exp(min(max(log_level, -_LOG_LIMIT), _LOG_LIMIT))


def _ramp(intervals: int) -> tb.Vector:
    """0 at the lower end, and 1 in the middle."""
    ramp = np.arange(0.0, 2 * intervals + 1, 2.0)
    ramp /= np.arange(intervals / 2, 1.5 * intervals + 0.5)
    return ramp
