"""One time step of the controlled process, by Euler's method."""

from __future__ import annotations

import itertools

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._model.function import Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.paths import Feedback, Paths

_ROULETTE = 0.05  # below this weight, half of the paths end and the others count double


@frozen
class Process:
    model: ParsedModel
    feedback: Feedback
    step: float
    random: np.random.Generator

    def advance(self, paths: Paths, payoffs: tb.Vector) -> Paths:
        """One time step. Adds to `payoffs`, and gives the paths that go on."""
        model, functions = self.model, self.model.functions
        decided = self.feedback.read(paths)
        scope = {**decided, **paths.scope(model)}
        if (stops := decided["stop"].astype(np.bool_)).any():
            payoffs[paths.number] += np.where(stops, paths.weight * functions["stopping"](scope), 0)
            rest = paths.keep(~stops)
            return rest if stops.all() else self.advance(rest, payoffs)

        ones = np.ones(len(paths.number))
        volatility, drift = (
            np.nan_to_num([ones * functions[f"{key}.{name}"](scope) for name in model.domain])
            for key in ("volatility", "drift")
        )
        reward, discount = self.flows(scope)
        leaving = model.rates.sum(axis=1)[paths.regime]
        left = model.horizon.length - paths.time if model.horizon else np.inf
        dt = self.time_steps(volatility, drift, np.abs(discount) + leaving)
        dt = np.minimum(self.shortened(paths, volatility, dt), left)

        move = drift * dt + volatility * np.sqrt(dt) * self.noise(scope, len(ones))
        share, exit_side, pushes = self.travel(paths, move, volatility**2 * dt)
        elapsed = share * dt
        paths.time = paths.time + elapsed
        fading = np.exp(-discount * elapsed)
        annuity = np.where(np.abs(discount * elapsed) > 1e-8, (1 - fading) / discount, elapsed)
        gained = np.where(elapsed > 0, reward * annuity, 0)
        fading = np.where(elapsed > 0, fading, 1)
        for number, push in pushes.items():
            flux = model.sides[number].outward * self.on_side(paths, number) * push
            gained += np.where(push > 0, np.sqrt(fading) * flux, 0)
        for number in np.unique(exit_side[exit_side >= 0]):
            gained += np.where(exit_side == number, fading * self.on_side(paths, number), 0)
        if (expired := (dt >= left) & (exit_side < 0)).any():
            gained += np.where(expired, fading * self.terminal(paths), 0)
        payoffs[paths.number] += paths.weight * gained
        paths.weight = paths.weight * fading
        self.switch(paths, leaving * dt)

        faint = paths.weight < _ROULETTE
        paths.weight[faint] *= 2
        faint[faint] = self.random.random(faint.sum()) < 0.5
        return paths.keep((exit_side < 0) & ~expired & ~faint & (dt < 1e90))

    def travel(
        self, paths: Paths, move: tb.Vector, variance: tb.Vector
    ) -> tuple[tb.Vector, Indices, dict[int, tb.Vector]]:
        """Move the paths as far as the sides let them.

        Gives the share of the move that each makes, the side at which it exits or -1, and for each
        side with a slope how far that pushes it back.
        """
        before, count, ends = paths.position, len(paths.number), self.ends
        share, exit_side, pushes = np.ones(count), np.full(count, -1), {}
        for number, side in enumerate(self.model.sides):
            a = side.outward * (ends[max(side.outward, 0), side.axis] - before[side.axis])
            b = a - side.outward * move[side.axis]
            # The least distance to the side during the step, from the Brownian bridge. Looking
            # only at the step's end would miss crossings: a bias of the order of √dt.
            spread = 2 * variance[side.axis] * self.random.exponential(size=count)
            least = np.minimum((a + b - np.sqrt((b - a) ** 2 + spread)) / 2, a)
            if side.kind == "dirichlet":
                when = np.where(a > 0, a / (a + np.abs(b)), 0)
                exits = (least <= 0) & (when <= share)
                share[exits], exit_side[exits] = when[exits], number
            elif side.kind == "neumann":
                pushes[number] = np.maximum(-least, 0)
        after = before + share * move
        for number, push in pushes.items():
            after[self.model.sides[number].axis] -= self.model.sides[number].outward * push
        paths.position = np.clip(after, ends[0], ends[1])
        return share, exit_side, pushes

    @property
    def ends(self) -> tb.Vector:
        """The lower and the upper end of each variable, as columns."""
        return np.array(list(self.model.domain.values())).T[:, :, None]

    def time_steps(self, volatility: tb.Vector, drift: tb.Vector, rate: tb.Vector) -> tb.Vector:
        """The share `step` of the time to cross the domain, to fade or to reach the horizon."""
        width, horizon = self.ends[1] - self.ends[0], self.model.horizon
        pace: tb.Vector = (2 * (volatility / width) ** 2 + np.abs(drift) / width).max(axis=0)
        slowest = 0.5 / horizon.length if horizon else 1e-100
        return self.step / np.maximum(np.maximum(pace, rate / 10), slowest)

    def shortened(self, paths: Paths, volatility: tb.Vector, dt: tb.Vector) -> tb.Vector:
        """Shorter steps near a stop or a jump in volatility, which are resolved only to √dt."""
        model = self.model
        for axis, name in enumerate(model.domain):
            function, (lower, upper) = model.functions[f"volatility.{name}"], model.domain[name]
            may_jump = model.stopping is not None or bool(function.names - model.parameters.keys())
            near = np.full(len(dt), may_jump)
            for _ in range(3):
                if not near.any():
                    break
                probe, own = paths.keep(near), volatility[axis, near]
                jumps = np.zeros(len(own), np.bool_)
                for reach in (-2 * own * np.sqrt(dt[near]), 2 * own * np.sqrt(dt[near])):
                    moved = evolve(probe, position=probe.position.copy())
                    moved.position[axis] = np.clip(moved.position[axis] + reach, lower, upper)
                    decided = self.feedback.read(moved)
                    there = function({**decided, **moved.scope(self.model)})
                    jumps |= (np.abs(there - own) > 0.25 * np.abs(own)) | (decided["stop"] > 0)
                near[near] = jumps
                dt = np.where(near, dt / 4, dt)
        return dt

    def flows(self, scope: Scope) -> tuple[tb.Vector, tb.Vector]:
        """The reward and the discount rate, with effort's or the power's share of each."""
        model, functions = self.model, self.model.functions
        reward, discount = functions["reward"](scope), functions["discount_rate"](scope)
        if model.effort:
            effort = scope["effort"]
            gain, cost = functions["effort.gain"](scope), functions["effort.cost"](scope)
            return reward + gain * effort, discount + cost * effort**2 / 2
        if model.power and model.exponent is not None:
            # A power is the envelope of its tangents; the best one touches at the value.
            value = np.maximum(scope["value"], 1e-100)
            power = functions["power.coefficient"](scope) * value**model.exponent
            return reward + (1 - model.exponent) * power, discount - model.exponent * power / value
        return reward, discount

    def noise(self, scope: Scope, count: int) -> tb.Vector:
        """Standard normals with the model's correlations, by Cholesky's method written out."""
        names = list(self.model.domain)
        normal = self.random.standard_normal((len(names), count))
        root = np.zeros((len(names), len(names), count))
        for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
            explained = (root[i, :i] * root[j, :i]).sum(axis=0)
            if i == j:
                root[j, i] = np.sqrt(np.maximum(1 - explained, 0))
            else:
                rho = self.model.functions[f"correlation.{names[i]},{names[j]}"](scope)
                root[j, i] = (rho - explained) / np.maximum(root[i, i], 1e-8)
        return np.asarray((root * normal).sum(axis=1))

    def on_side(self, paths: Paths, number: int) -> tb.Vector:
        """A side's value or slope, at the points of it that are nearest to the paths."""
        side = self.model.sides[number]
        name, ends = list(self.model.domain.items())[side.axis]
        return side.function(paths.scope(self.model) | {name: ends[max(side.outward, 0)]})

    def terminal(self, paths: Paths) -> tb.Vector:
        model, scope = self.model, paths.scope(self.model)
        payoff = model.functions["horizon.terminal"](scope)
        if model.stopping is None:
            return payoff
        better = np.maximum if model.sense == "max" else np.minimum
        return better(payoff, model.functions["stopping"](scope))

    def switch(self, paths: Paths, hazard: tb.Vector) -> None:
        if self.model.regimes:
            jumps = self.random.exponential(size=len(hazard)) < hazard
            totals = self.model.rates.cumsum(axis=1)[paths.regime[jumps]]
            drawn = self.random.random(len(totals)) * totals[:, -1]
            paths.regime[jumps] = (totals <= drawn[:, None]).sum(axis=1)
