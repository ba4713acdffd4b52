"""The jumps of the paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._grid.laws import Law
from tensorbell_hjb._model.function import Scope, restricted
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.sides import land


class NextJumps(NamedTuple):
    """For each path, the time until its next jump at the present rates, and that jump's number."""

    wait: tb.Vector
    kind: Indices


class Jumps:
    """Draws a model's jumps, from the densities themselves and not from the grid's quadrature."""

    def __init__(self, model: ParsedModel, random: np.random.Generator) -> None:
        self._model = model
        self._random = random
        self._laws = [[Law(variable) for variable in jump.random] for jump in model.jumps]

    def next(self, scope: Scope, count: int) -> NextJumps:
        """The first of the jumps' exponential clocks to ring, on each of `count` paths."""
        waits = np.full((len(self._laws) + 1, count), np.inf)
        for number, jump in enumerate(self._model.jumps):
            rate = jump.rate(scope)
            np.divide(self._random.exponential(size=count), rate, waits[number], where=rate > 0)
        return NextJumps(waits.min(axis=0), waits.argmin(axis=0))

    def take(
        self, paths: Paths, is_due: Mask, coming: NextJumps, controls: Scope, payoffs: tb.Vector
    ) -> Mask:
        """Move the paths whose jump `is_due`, in place; add to `payoffs`; tell which have left."""
        model = self._model
        has_left = np.zeros(len(paths), np.bool_)
        for number, jump in enumerate(model.jumps):
            jumps = is_due & (coming.kind == number)
            (which,) = jumps.nonzero()
            scope = restricted({**controls, **paths.scope(model)}, which)
            # The step may have ended where the rate is 0, and `to` has no meaning.
            jumps[which] = np.broadcast_to(jump.rate(scope) > 0, len(which))
            scope = restricted(scope, jumps[which].nonzero()[0])
            count = int(np.count_nonzero(jumps))
            if count == 0:
                continue
            for law in self._laws[number]:
                scope[law.name] = law.draw(scope, count, self._random)
            landed, gains, has_left[jumps] = land(model, paths.keep(jumps), jump.to, scope)
            landed.earn(payoffs, gains)
            paths.position[:, jumps] = landed.position
            paths.regime[jumps] = landed.regime
        return has_left
