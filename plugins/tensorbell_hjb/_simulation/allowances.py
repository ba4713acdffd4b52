"""What a batch of paths cannot show, and its interval must allow for."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.function import Scope
from tensorbell_hjb._model.payoffs import gain_sign
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._simulation.paths import Paths

_FEW_PATHS = 10  # if no more differ from the rest, the standard error says little
_RULE_OF_THREE = 3  # what none of n paths has met may still have a probability of 3 / n


def unseen_outcomes(payoffs: tb.Vector, solution: DiffusionSolution, start: Scope) -> float:
    """If nearly all paths paid the same by chance: what rare outcomes could add to the mean."""
    model = parsed_model(solution.model)
    has_noise = any(model.functions[f"volatility.{name}"](start).any() for name in model.domain)
    differing = np.count_nonzero(payoffs != np.median(payoffs))
    if differing > _FEW_PATHS or not (has_noise or model.regimes or model.jumps):
        return 0.0
    values = solution.value[np.isfinite(solution.value)]
    return _RULE_OF_THREE * float(np.ptp(values)) / len(payoffs)


@np.errstate(invalid="ignore")  # from infinite values
def control_loss(solution: DiffusionSolution) -> float:
    """What it may cost that the grid places a switch of control only to within a cell.

    Elsewhere that is of second order. But where a control switches the volatility off, the value
    may have a kink, and the cost is about its second difference there. It is negative under "min".
    """
    model = parsed_model(solution.model)
    axes = list(solution.grid.values())
    shape = (*map(len, axes), len(model.rates))
    scope = Paths.on_mesh(axes, len(model.rates), solution.time).scope(model)
    scope.update({name: values.ravel() for name, values in solution.controls.items()})
    loss = 0.0
    for axis, name in enumerate(model.domain):
        volatility = model.functions[f"volatility.{name}"]
        if volatility.names.isdisjoint(model.controls):
            continue
        is_off = np.moveaxis(volatility(scope).reshape(shape), axis, -1) == 0
        switches = np.diff(is_off)
        switches[..., [0, -1]] = False  # on a side it may vanish under every control
        value = np.moveaxis(solution.value.reshape(shape), axis, -1)
        spacing = np.diff(axes[axis])
        kink = np.abs(np.diff(np.diff(value) / spacing)) * (spacing[1:] + spacing[:-1]) / 2
        is_beside = (switches[..., 1:] | switches[..., :-1]) & np.isfinite(kink)
        loss = max(loss, float(kink.max(where=is_beside, initial=0.0)))
    return gain_sign(model.sense) * loss
