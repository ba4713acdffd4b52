"""One time step of the controlled process, by the Euler-Maruyama method."""

from __future__ import annotations

import itertools

import numpy as np
from attrs import evolve, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._model.boundary import periodic_axes, wrapped
from tensorbell_hjb._model.function import VALUE, Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.slope import slope_of
from tensorbell_hjb._simulation.feedback import Feedback
from tensorbell_hjb._simulation.interventions import Intervener
from tensorbell_hjb._simulation.jumps import Jumps
from tensorbell_hjb._simulation.paths import Paths, just_after
from tensorbell_hjb._simulation.sides import (
    NO_EXIT,
    Move,
    domain_ends,
    move_within,
    on_side,
    put_on_exit_sides,
)
from tensorbell_hjb._simulation.step_size import ENDLESS_STEP, StepSize

_ROULETTE_WEIGHT = 0.05  # below this weight, half of the paths end and the others count double
_NEGLIGIBLE_DISCOUNT = 1e-8  # over a step; below it, the annuity's formula would cancel
_LEAST_VALUE = 1e-100  # keeps a negative power of the value finite
_LEAST_PIVOT = 1e-8  # of the Cholesky factor, which is singular at a correlation of ±1


@frozen
class Process:
    """The model's dynamics and payoffs, under a solution's feedback control."""

    model: ParsedModel
    feedback: Feedback
    step_size: StepSize
    random: np.random.Generator
    _jumps: Jumps = field(init=False)

    @_jumps.default
    def _prepare_jumps(self) -> Jumps:
        return Jumps(self.model, self.random)

    def advance(self, paths: Paths, payoffs: tb.Vector, end: float) -> Paths:
        """Take one time step, to `end` at most; add to `payoffs`; give the paths that go on."""
        model = self.model
        start = evolve(paths, time=np.asarray(just_after(model, paths.time)))
        intervener = Intervener(model, self.feedback)
        intervener.at_any_time(start, payoffs)  # which moves `paths` too: they share their arrays
        decisions = self.feedback.read(start)
        scope = {**decisions, **start.scope(model)}
        stops = decisions["stop"].astype(np.bool_)
        if stops.any():
            paths.earn(payoffs, np.where(stops, self._obstacle(start, scope), 0))
            rest = paths.keep(~stops)
            return rest if stops.all() else self.advance(rest, payoffs, end)

        volatility = self._by_variable("volatility", scope, len(paths))
        drift = self._by_variable("drift", scope, len(paths))
        reward, discount = self._reward_and_discount(scope, decisions)
        if np.isinf(reward).any():  # the edge of what is forbidden is resolved only to a cell
            on_nodes, _ = self._reward_and_discount(self._on_nodes(start, scope), decisions)
            reward = np.where(np.isinf(reward), on_nodes, reward)
        switching_rate = model.rates.sum(axis=1)[paths.regime]
        time_left = end - paths.time
        dt = self.step_size.choose(start, volatility, drift, discount, switching_rate)
        dt = np.minimum(dt, time_left)
        coming = self._jumps.next(scope, len(paths))
        until_switch = self._time_to_switch(switching_rate)
        is_due = coming.wait < np.minimum(dt, until_switch)
        switches = until_switch < np.minimum(dt, coming.wait)
        dt = np.minimum(dt, np.minimum(coming.wait, until_switch))  # a step ends on either

        increment = drift * dt + volatility * np.sqrt(dt) * self._noise(scope, len(paths))
        barriers = intervener.barriers(start)
        move = move_within(model, paths, increment, volatility**2 * dt, self.random, barriers)
        elapsed = move.share * dt
        if self._has_varying_rates():
            within = self._point_within(paths, move.position, elapsed, volatility, scope)
            sampled = self._reward_and_discount({**decisions, **within.scope(model)}, decisions)
            is_defined = np.isfinite(sampled[0]) & np.isfinite(sampled[1])
            reward = np.where(is_defined, sampled[0], reward)
            discount = np.where(is_defined, sampled[1], discount)
        paths.position = move.position
        paths.time = np.where(elapsed >= time_left, end, paths.time + elapsed)

        gains, discount_factor = _running_gains(reward, discount, elapsed)
        self._add_boundary_gains(gains, paths, move, discount_factor)
        paths.earn(payoffs, gains)
        if barriers:
            halfway = evolve(paths, weight=paths.weight * np.sqrt(discount_factor))
            intervener.push_back(start, halfway, move, payoffs)
        paths.weight = paths.weight * discount_factor
        put_on_exit_sides(model, paths, move.exit_side)

        self._switch_regimes(paths, switches & (move.share == 1))
        is_inside = move.exit_side == NO_EXIT
        is_inside &= ~self._jumps.take(paths, is_due & is_inside, coming, decisions, payoffs)
        survives = self._russian_roulette(paths)
        return paths.keep(is_inside & survives & (dt < ENDLESS_STEP))

    def _obstacle(self, paths: Paths, scope: Scope) -> tb.Vector:
        """What stopping pays. A target is resolved only to a cell, so beside it the node counts."""
        obstacle = self.model.functions["stopping"]
        payoff = obstacle(scope)
        if not np.isinf(payoff).any():
            return payoff
        return np.where(np.isinf(payoff), obstacle(self._on_nodes(paths, scope)), payoff)

    def _on_nodes(self, paths: Paths, scope: Scope) -> Scope:
        return {**scope, **self.feedback.on_nodes(paths).scope(self.model)}

    def _has_varying_rates(self) -> bool:
        """Whether the reward or the discount rate changes along a step, under fixed controls."""
        moving = {"t", *self.model.domain}
        keys = ("reward", "discount_rate", "effort", "power")
        functions = self.model.functions.items()
        return any(key.startswith(keys) and item.names & moving for key, item in functions)

    def _point_within(
        self,
        paths: Paths,
        arrival: tb.Vector,
        elapsed: tb.Vector,
        volatility: tb.Vector,
        scope: Scope,
    ) -> Paths:
        """Where each path is at a random time of its step, drawn from the Brownian bridge.

        A rate that is sampled there has the right mean over the step, however narrow its peaks.
        """
        share = self.random.random(len(paths))
        lower, upper = domain_ends(self.model)
        periodic = periodic_axes(self.model.sides)
        chord = arrival - paths.position
        for axis in periodic:  # a step across the seam is a short one
            half_turn = (upper.item(axis) - lower.item(axis)) / 2
            chord[axis] = wrapped(chord[axis], -half_turn, half_turn)
        on_chord = paths.position + share * chord
        deviation = volatility * np.sqrt(share * (1 - share) * elapsed)
        position = on_chord + deviation * self._noise(scope, len(paths))
        for axis in periodic:
            position[axis] = wrapped(position[axis], lower.item(axis), upper.item(axis))
        position = np.where((lower < position) & (position < upper), position, on_chord)
        return evolve(paths, position=position, time=paths.time + share * elapsed)

    def _by_variable(self, key: str, scope: Scope, count: int) -> tb.Vector:
        """The volatility or drift, a row for each variable. It may be singular on a side."""
        ones = np.ones(count)
        functions = [self.model.functions[f"{key}.{name}"] for name in self.model.domain]
        return np.nan_to_num([ones * function(scope) for function in functions])

    def _reward_and_discount(self, scope: Scope, decisions: Scope) -> tuple[tb.Vector, tb.Vector]:
        """The reward and the discount rate, with effort's or the power's share of each.

        The effort and the value are those of `decisions`: in `scope`, a parameter may hide them.
        """
        model = self.model
        discount = model.functions["discount_rate"](scope)
        if model.has_reaction:
            # By its tangent at the value, as for a power: its slope is a part of the discount.
            value = np.asarray(decisions["value"])
            function = model.functions["reward"]
            slope = slope_of(lambda other: function({**scope, VALUE: other}), value)
            return function({**scope, VALUE: value}) - slope * value, discount - slope
        reward = model.functions["reward"](scope)
        if model.effort:
            effort = decisions["effort"]
            gain = model.functions["effort.gain"](scope)
            cost = model.functions["effort.cost"](scope)
            return reward + gain * effort, discount + cost * effort**2 / 2
        if model.power and model.exponent is not None:
            # A power is the envelope of its tangents; the best one touches at the value.
            value = np.maximum(decisions["value"], _LEAST_VALUE)
            power = model.functions["power.coefficient"](scope) * value**model.exponent
            return reward + (1 - model.exponent) * power, discount - model.exponent * power / value
        return reward, discount

    def _noise(self, scope: Scope, count: int) -> tb.Vector:
        """Standard normals with the model's correlations, by Cholesky's method written out."""
        names = list(self.model.domain)
        normal = self.random.standard_normal((len(names), count))
        if len(names) == 1:
            return normal
        factor = np.zeros((len(names), len(names), count))
        for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
            explained = (factor[i, :i] * factor[j, :i]).sum(axis=0)
            if i == j:
                factor[j, i] = np.sqrt(np.maximum(1 - explained, 0))
            else:
                correlation = self.model.functions[f"correlation.{names[i]},{names[j]}"](scope)
                factor[j, i] = (correlation - explained) / np.maximum(factor[i, i], _LEAST_PIVOT)
        return np.asarray((factor * normal).sum(axis=1))

    def _add_boundary_gains(
        self, gains: tb.Vector, paths: Paths, move: Move, discount_factor: tb.Vector
    ) -> None:
        """Reflection pays the slope for each unit of local time, and exit the Dirichlet value."""
        model = self.model
        for number, local_time in move.local_times.items():
            flux = model.sides[number].outward * on_side(model, paths, number) * local_time
            halfway_factor = np.sqrt(discount_factor)
            gains += np.where(local_time > 0, halfway_factor * flux, 0)
        for number in np.unique(move.exit_side[move.exit_side != NO_EXIT]):
            exit_value = on_side(model, paths, number)
            gains += np.where(move.exit_side == number, discount_factor * exit_value, 0)

    def _time_to_switch(self, rate: tb.Vector) -> tb.Vector:
        """How long each path stays in its regime. The law has no memory, so each step draws it."""
        if not self.model.regimes:
            return np.full(len(rate), np.inf)
        return self.random.exponential(size=len(rate)) / rate

    def _switch_regimes(self, paths: Paths, switches: Mask) -> None:
        if not switches.any():
            return
        cumulative_rates = self.model.rates.cumsum(axis=1)[paths.regime[switches]]
        drawn = self.random.random(len(cumulative_rates)) * cumulative_rates[:, -1]
        paths.regime[switches] = (cumulative_rates <= drawn[:, None]).sum(axis=1)

    def _russian_roulette(self, paths: Paths) -> Mask:
        """Which paths survive. Doubling the weights of those at risk keeps the mean unbiased."""
        is_at_risk = np.abs(paths.weight) < _ROULETTE_WEIGHT
        paths.weight[is_at_risk] *= 2
        survives = np.ones(len(paths), np.bool_)
        survives[is_at_risk] = self.random.random(is_at_risk.sum()) >= 0.5
        return survives


def _running_gains(
    reward: tb.Vector, discount: tb.Vector, elapsed: tb.Vector
) -> tuple[tb.Vector, tb.Vector]:
    """The discounted reward over the time that `elapsed`, and the discount factor at its end."""
    factor = np.exp(-discount * elapsed)
    is_discounted = np.abs(discount * elapsed) > _NEGLIGIBLE_DISCOUNT
    annuity = np.where(is_discounted, (1 - factor) / discount, elapsed)
    has_run = elapsed > 0  # a path that starts on a side exits at once, whatever the rates there
    return np.where(has_run, reward * annuity, 0), np.where(has_run, factor, 1)
