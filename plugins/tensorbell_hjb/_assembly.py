"""From a model and a grid to a policy set, and from a policy back to named controls."""

from __future__ import annotations

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask, least
from tensorbell_hjb._grid import Grid
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._sampler import Sampler
from tensorbell_hjb._terms import Controls, Group, Term
from tensorbell_tensors import ControlProduct, Terms

_POSITIVE = "With effort or a power the solution is positive, so this must be nonnegative."


class Assembly:
    """The Bellman equation on one grid. What does not depend on t is built once.

    If "effort" is among the `choices`, it is one more control; if not, it is optimised into a
    power.
    """

    def __init__(self, model: Parsed, grid: Grid, choices: Controls, groups: list[Group]) -> None:
        self.model, self.grid, self._choices, self._groups = model, grid, choices, groups
        self._sampler = Sampler.of(model, grid)
        self._fixed = self._sampler.exempt.ravel().nonzero()[0]
        self._sampled: dict[Term, Terms] = {}
        self._built: ControlProduct | None = None

    def coarsened(self, factor: int) -> Assembly:
        return Assembly(self.model, self.grid.coarsened(factor), self._choices, self._groups)

    def policies(self, time: float = 0.0) -> ControlProduct:
        """The equation at one time, without its time derivative."""
        model, built = self.model, self._built
        if built is not None and not model.moves:
            return built
        sample = self._sampler.given({"t": time}) if model.horizon else self._sampler
        values = self._boundary_values(sample)
        stopping = None if model.stopping is None else self._payoff(sample, "stopping")
        if built is not None and not any("t" in term.names for term in self._sampled):
            return evolve(built, fixed_values=values, stopping=stopping)
        common, *factors = [self._sum(group, sample) for group in self._groups]
        exponent = None if "effort" in self._choices else model.exponent
        product = ControlProduct(
            self.grid.size, common, factors, self._fixed, values, stopping, exponent, model.sense
        )
        self._built = product if model.horizon else product.with_idling()
        return self._built

    def terminal(self) -> tb.Vector:
        """The value at the horizon, an instant before which one may still stop."""
        assert self.model.horizon is not None
        sample = self._sampler.given({"t": self.model.horizon.length})
        value = self._payoff(sample, "horizon.terminal")
        if self.model.stopping is not None:
            better = np.maximum if self.model.sense == "max" else np.minimum
            value = better(value, self._payoff(sample, "stopping"))
        value[self._fixed] = self._boundary_values(sample)
        return value

    def is_degenerate(self) -> bool:
        """Whether some choice lets no news through in some direction."""
        product, grid = self.policies(), self.grid
        inner = (slice(None), *[slice(1, -1)] * len(grid.axes))
        for terms in (product.common, *product.factors):
            for part, weight in terms.items():
                if isinstance(part, int) and abs(part) in grid.strides and not least(weight):
                    is_uniform = weight.shape[1] == 1
                    if is_uniform or not weight.reshape(-1, *grid.shape)[inner].all():
                        return True
        return False

    def stopped(self, policy: tb.Policy) -> Mask:
        """Where the policy stops. Idling for ever is solved as a stop, but is none."""
        if self.model.stopping is None:
            return np.zeros(len(policy), np.bool_)
        stops = policy[:, -1].astype(np.bool_)
        if self.model.horizon is None:
            stops &= self.policies().stopping == self._payoff(self._sampler, "stopping")
        return stops

    def controls(self, policy: tb.Policy, value: tb.Vector, time: float) -> dict[str, tb.Vector]:
        """Each control at each node. Where the value is given, it is that of the next node in."""
        model, shape, found = self.model, (1, *self.grid.shape), {}
        for column, group in enumerate(self._groups[1:]):
            choice = policy[:, column].astype(np.intp)
            for name, values in group.controls.items():
                found[name] = values.take(choice).reshape(shape)
        found = {  # a control that no term reads takes its first value
            name: found[name] if name in found else np.full(shape, values[0])
            for name, values in self._choices.items()
        }
        if model.effort and "effort" not in found:
            scope = {"t": time, **self._sampler.scope, **found}
            effort = found["effort"] = model.functions["effort.cost"](scope) * value.reshape(shape)
            with np.errstate(all="ignore"):
                np.divide(model.functions["effort.gain"](scope), effort, out=effort)
            if not least(effort) >= 0:
                np.fmax(effort, 0.0, out=effort)
        for side in model.sides:
            if side.kind == "value":
                inner = (*side.face[:-1], slice(1, 2) if side.outward < 0 else slice(-2, -1))
                for values in found.values():
                    values[side.face] = values[inner]
        return found

    def _sum(self, group: Group, sample: Sampler) -> Terms:
        grid = self.grid
        if group.controls:
            sample = sample.given({name: grid.along(-1, v) for name, v in group.controls.items()})
        total: Terms = {}
        for term in group.terms:
            if term not in self._sampled or "t" in term.names:
                parts = term.sample(self.model, sample).items()
                self._sampled[term] = {part: grid.flatten(array) for part, array in parts}
            for part, array in self._sampled[term].items():
                total[part] = total[part] + array if part in total else array
        return total

    def _payoff(self, sample: Sampler, key: str) -> tb.Vector:
        values = sample(self.model.functions[key])
        if self.model.exponent is not None and (key != "stopping" or self.model.sense == "min"):
            values = sample.require(values, values >= 0, f"model.{key}", _POSITIVE)
        return np.broadcast_to(values, (1, *self.grid.shape)).flatten()

    def _boundary_values(self, sample: Sampler) -> tb.Vector:
        values = np.empty((1, *self.grid.shape))
        for side in self.model.sides:
            if side.kind != "value":
                continue
            if (number := side.function.number) is not None and number >= 0:
                values[side.face] = number
                continue
            on_side = sample.on(side)
            values[side.face] = given = on_side(side.function)
            if self.model.exponent is not None:
                on_side.require(given, given >= 0, side.function.key, _POSITIVE)
        return values.take(self._fixed)
