"""From a model and a grid to a policy set, and from a policy back to named controls."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import cast

import numpy as np
from attrs import define, evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, require_memory
from tensorbell_hjb._grid import Grid
from tensorbell_hjb._model import MAX_CHOICES, Diffusion
from tensorbell_hjb._motion import motion
from tensorbell_hjb._sampler import Sampler
from tensorbell_tensors import ControlProduct, Terms, idle_nodes

Parts = Mapping[int | str, tb.Vector]
_TWO_SOLUTIONS = "With effort or a power it must be nonnegative, or there may be two solutions."
_POSITIVE = "With effort or a power the solution is positive, so this must be nonnegative."


@frozen(eq=False)
class _Term:
    """One term of the equation: the names that it reads, and how to sample it."""

    names: frozenset[str]
    sample: Callable[[Sampler], Parts]


@define(eq=False, slots=False)
class Assembly:
    """The Bellman equation on one grid. What does not depend on t is built once.

    With `efforts`, effort is one more control, with those values; without, it is optimised
    into a power.
    """

    model: Diffusion
    grid: Grid
    central: bool
    efforts: tb.Vector | None
    _sampled: dict[_Term, Terms] = field(factory=dict, init=False)
    _built: ControlProduct | None = field(default=None, init=False)

    def policies(self, time: float = 0.0) -> ControlProduct:
        """The equation at one time, without its time derivative."""
        if self._built is not None and not self.moves:
            return self._built
        sample = self._sampler.given({"t": time} if self.model.horizon else {})
        values, stopping = self._boundary_values(sample), self._payoff(sample, "stopping")
        if self._built is not None and not any("t" in term.names for term in self._terms):
            return evolve(self._built, fixed_values=values, stopping=stopping)
        common, *factors = (self._sum(controls, sample) for controls in [{}, *self._groups])
        exponent = None if self.efforts is not None else self.model.exponent
        product = ControlProduct(
            self.grid.size,
            common,
            tuple(factors),
            self._fixed,
            values,
            stopping,
            exponent,
            self.model.sense,
        )
        self._built = product if self.model.horizon else self._with_idling(product)
        return self._built

    def terminal(self) -> tb.Vector:
        """The value at the horizon, an instant before which one may still stop."""
        assert self.model.horizon is not None
        sample = self._sampler.given({"t": self.model.horizon.length})
        value, stopping = self._payoff(sample, "horizon.terminal"), self._payoff(sample, "stopping")
        assert value is not None
        better = np.maximum if self.model.sense == "max" else np.minimum
        value = value.copy() if stopping is None else better(value, stopping)
        value[self._fixed] = self._boundary_values(sample)
        return value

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
        shape = (1, *self.grid.shape)
        found = {
            name: values[policy[:, column].astype(np.intp)].reshape(shape)
            for column, group in enumerate(self._groups)
            for name, values in group.items()
        }
        found = {
            n: found[n] if n in found else np.full(shape, v[0]) for n, v in self._choices.items()
        }
        if self.model.effort and self.efforts is None:
            scope = {**self._sampler.scope, **found, **({"t": time} if self.model.horizon else {})}
            gain, cost = (self.model.functions[f"effort.{key}"](scope) for key in ("gain", "cost"))
            with np.errstate(all="ignore"):
                effort = found["effort"] = cost * value.reshape(shape)
                np.fmax(np.divide(gain, effort, out=effort), 0, out=effort)
        for side in self.model.sides:
            if side.kind == "value":
                inner = (*side.face[:-1], slice(1, 2) if side.outward < 0 else slice(-2, -1))
                for values in found.values():
                    values[side.face] = values[inner]
        return {name: values[0] for name, values in found.items()}

    @cached_property
    def moves(self) -> bool:
        """Whether the equation changes with time."""
        functions = [side.function for side in self.model.sides]
        functions += [f for key, f in self.model.functions.items() if key != "horizon.terminal"]
        return self.model.horizon is not None and any("t" in f.names for f in functions)

    @cached_property
    def is_degenerate(self) -> bool:
        """Whether some choice lets no news through in some direction."""
        product = self._built or self.policies()
        strides = [math.prod(self.grid.shape[k + 1 :]) for k in range(len(self.grid.axes))]
        inner = np.zeros(self.grid.shape, np.bool_)
        inner[(slice(1, -1),) * len(strides)] = True
        return any(
            not weight.all(where=inner.ravel() if weight.shape[1] > 1 else True)
            for terms in (product.common, *product.factors)
            for part, weight in terms.items()
            if isinstance(part, int) and abs(part) in strides
        )

    def _with_idling(self, product: ControlProduct) -> ControlProduct:
        """Going on for ever for nothing is worth 0, which is as if one could stop for 0."""
        if product.extent.least_slack > 0 or not (idle := idle_nodes(product)).any():
            return product
        better, worst = (np.maximum, -np.inf) if self.model.sense == "max" else (np.minimum, np.inf)
        stopping = np.where(idle, 0.0, worst)
        return evolve(
            product,
            stopping=better(stopping, worst if product.stopping is None else product.stopping),
        )

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler.of(self.model, self.grid)

    @cached_property
    def _fixed(self) -> Indices:
        return np.flatnonzero(self._sampler.exempt)

    @cached_property
    def _choices(self) -> dict[str, tb.Vector]:
        return self.model.choices | ({} if self.efforts is None else {"effort": self.efforts})

    @cached_property
    def _groups(self) -> list[dict[str, tb.Vector]]:
        """The controls, in groups that share no term; within one, every combination."""
        groups: list[set[str]] = []
        for term in self._terms:
            if joined := {name for name in term.names if name in self._choices}:
                joined = joined.union(*(group for group in groups if group & joined))
                groups = [*(group for group in groups if not group & joined), joined]
        tables = []
        for names in map(sorted, groups):
            if (count := math.prod(len(self._choices[name]) for name in names)) > MAX_CHOICES:
                raise tb.InputError(
                    f"The controls {', '.join(names)} share a coefficient, so they make {count:,} "
                    f"combinations; the limit is {MAX_CHOICES:,}. Use fewer points."
                )
            axes = [self._choices[name] for name in names]
            mesh = np.meshgrid(*axes, indexing="ij") if len(axes) > 1 else axes
            tables.append({name: values.ravel() for name, values in zip(names, mesh, strict=True)})
        return tables

    def _sum(self, controls: dict[str, tb.Vector], sample: Sampler) -> Terms:
        """The terms that depend on just this group of controls."""
        sample = sample.given({name: self.grid.along(-1, v) for name, v in controls.items()})
        total: dict[int | str, tb.Vector] = {}
        for term in self._terms:
            own = term.names & self._choices.keys()
            if own & controls.keys() or not (own or controls):
                if term not in self._sampled or "t" in term.names:
                    parts = {part: self.grid.flatten(a) for part, a in term.sample(sample).items()}
                    self._sampled[term] = cast(Terms, parts)
                for part, array in self._sampled[term].items():
                    total[part] = total[part] + array if part in total else array
        return cast(Terms, total)

    @cached_property
    def _terms(self) -> list[_Term]:
        model = self.model

        def names(*prefixes: str) -> frozenset[str]:
            found = [f.names for key, f in model.functions.items() if key.startswith(prefixes)]
            return frozenset().union(*found)

        slopes = [side.function.names for side in model.sides if side.kind == "slope"]
        moving = names("volatility", "drift", "correlation").union(*slopes)
        terms = [
            _Term(moving, lambda sample: motion(model, sample, central=self.central)),
            _Term(
                names("discount_rate"),
                lambda sample: {"slack": sample(model.functions["discount_rate"])},
            ),
        ]
        if model.reward != 0:
            terms.append(_Term(names("reward"), self._reward))
        if model.power:
            terms.append(_Term(names("power"), self._power))
        if model.effort:
            terms.append(_Term(names("effort") | (self._choices.keys() & {"effort"}), self._effort))
        if model.regimes:
            terms.append(_Term(frozenset(), self._switching))
        return terms

    def _reward(self, sample: Sampler) -> Parts:
        reward = sample(self.model.functions["reward"])
        if self.model.exponent is not None:
            reward = sample.require(reward, reward >= 0, "model.reward", _TWO_SOLUTIONS)
        return {"rhs": reward}

    def _power(self, sample: Sampler) -> Parts:
        values = sample(function := self.model.functions["power.coefficient"])
        return {
            "coefficient": sample.require(
                values, values >= 0, function.key, "It must be nonnegative."
            )
        }

    def _effort(self, sample: Sampler) -> Parts:
        gain, cost = (sample(self.model.functions[f"effort.{key}"]) for key in ("gain", "cost"))
        cost = sample.require(cost, cost > 0, "model.effort.cost", "It must be positive.", fill=1)
        if self.efforts is None:
            return {"coefficient": np.maximum(gain, 0) ** 2 / (2 * cost)}
        effort = np.asarray(sample.scope["effort"])
        need = 32.0 * math.prod(np.broadcast_shapes(effort.shape, gain.shape, cost.shape))
        require_memory(
            need, "The table of efforts", "Use fewer effort_intervals, or the od scheme."
        )
        return {"rhs": gain * effort, "slack": cost * effort**2 / 2}

    def _switching(self, sample: Sampler) -> Parts:
        rates, axis = self.model.rates, len(self.grid.axes)
        return {
            offset: self.grid.along(
                axis, np.pad(rates.diagonal(offset), (max(-offset, 0), max(offset, 0)))
            )
            for offset in range(1 - len(rates), len(rates))
            if rates.diagonal(offset).any()
        }

    def _payoff(self, sample: Sampler, key: str) -> tb.Vector | None:
        if key not in self.model.functions:
            return None
        values = sample(self.model.functions[key])
        if self.model.exponent is not None and (key != "stopping" or self.model.sense == "min"):
            values = sample.require(values, values >= 0, f"model.{key}", _POSITIVE)
        return np.broadcast_to(values, (1, *self.grid.shape)).flatten()

    def _boundary_values(self, sample: Sampler) -> tb.Vector:
        values = np.empty((1, *self.grid.shape))
        for side in self.model.sides:
            if side.kind == "value":
                on_side = sample.on(side)
                values[side.face] = given = on_side(side.function)
                if self.model.exponent is not None:
                    on_side.require(given, given >= 0, side.function.key, _POSITIVE)
        return values.take(self._fixed)
