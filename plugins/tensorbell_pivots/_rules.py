"""Two pivot rules. Both only make improving switches, so their iterates are monotone."""

import numpy as np
from attrs import frozen

import tensorbell as tb


@frozen
class LocallyOptimal:
    """Every state takes its best choice; if that policy was solved, any other. The paper's rule."""

    def pick(self, state: tb.PivotState) -> tb.Policy | None:
        return state.unvisited(state.best.policy)


@frozen
class Random(tb.Options):
    """A random half of the states that can improve switch to random improving choices."""

    seed: int = tb.option(0, "The same seed gives the same run.", least=0)

    def pick(self, state: tb.PivotState) -> tb.Policy | None:
        random = np.random.default_rng([self.seed, state.iteration])
        improvable = np.flatnonzero(state.improvable)
        switching = random.random(len(improvable)) < 0.5
        switching[random.integers(len(improvable))] = True
        target = np.copy(state.best.policy)
        if hasattr(state.policies, "counts"):
            drawn = random.integers(state.policies.counts()).astype(target.dtype)
            # A gain that is a share of the best one is no mere rounding.
            better = state.gain(drawn) > 0.01 * np.abs(state.gain())
            target[better] = drawn[better]
        return state.unvisited(state.switch(improvable[switching], target))
