"""Monte Carlo under the computed controls. It shares no code with the schemes that it checks."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from attrs import define, evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, Point, require_memory
from tensorbell_hjb._function import Scope
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._solution import DiffusionSolution, locate

_ROULETTE = 0.05  # below this weight, half of the paths end and the others count double


@frozen
class Estimate:
    """The paths' mean payoff, with its 95% confidence `interval`, beside the `computed` value."""

    mean: float
    standard_error: float
    computed: float
    paths: int
    unfinished: int

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - 1.96 * self.standard_error, self.mean + 1.96 * self.standard_error


def simulate(
    solution: DiffusionSolution,
    at: Point,
    *,
    paths: int = 10_000,
    step: float = 1e-3,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Run the controlled process from `at`, by Euler's method, until it exits, stops or fades.

    Each path's time step is the share `step` of its shortest time scale, and the bias is of that
    order. Paths that are still running after `100 / step` steps are counted as `unfinished`.
    """
    if not isinstance(solution, DiffusionSolution):
        raise tb.InputError("Only a diffusion can be simulated. Use `solve` for other models.")
    if paths < 2 or not 0 < step <= 0.1 or seed < 0:
        raise tb.InputError("Give at least 2 paths, a step in (0, 0.1], and a seed of 0 or more.")
    require_memory(500.0 * paths, f"{paths:,} paths", "Use fewer paths.")
    start, regime = locate(solution.model, at)
    process = _Process(
        solution.model._parsed, _Feedback(solution), step, np.random.default_rng(seed)
    )
    live = _Paths(
        np.arange(paths),
        np.tile(np.c_[start], paths),
        np.full(paths, regime),
        np.zeros(paths),
        np.ones(paths),
    )
    payoffs = np.zeros(paths)
    for count in range(round(100 / step)):
        with np.errstate(all="ignore"):
            live = process.advance(live, payoffs)
        if not len(live.number):
            break
        if progress is not None:
            progress(f"step {count + 1:,}, {len(live.number):,} paths running")
    if not np.isfinite(payoffs).all():
        raise tb.InputError("A coefficient is not finite between the nodes. Check its formula.")
    error = float(payoffs.std(ddof=1) / np.sqrt(paths))
    return Estimate(float(payoffs.mean()), error, solution.at(at), paths, len(live.number))


@define
class _Paths:
    number: Indices
    position: tb.Vector  # a row for each variable
    regime: Indices
    time: tb.Vector
    weight: tb.Vector

    def keep(self, which: Mask) -> _Paths:
        parts = self.number, self.position, self.regime, self.time, self.weight
        return self if which.all() else _Paths(*(part[..., which] for part in parts))  # type: ignore[arg-type]


class _Feedback:
    """The solution's decisions, read off at the nearest node whose value is not given."""

    def __init__(self, solution: DiffusionSolution) -> None:
        model = self.model = solution.model._parsed
        if (
            model.horizon
            and not solution.steps
            and (solution.controls or model.power or model.stopping is not None)
        ):
            raise tb.InputError("Simulating needs every time step. Solve with keep_steps = true.")
        frames = solution.steps or (solution,)
        self.times = np.array([frame.time for frame in frames])
        self.tables = {
            name: np.ravel([f.controls[name] for f in frames]) for name in solution.controls
        }
        self.tables["value"] = np.ravel([frame.value for frame in frames])
        self.tables["stop"] = np.ravel([frame.stopped for frame in frames])
        self.borders = [(nodes[1:] + nodes[:-1]) / 2 for nodes in solution.grid.values()]
        for side in model.sides:
            if side.kind == "value":
                self.borders[side.axis][min(-side.outward, 0)] = side.outward * np.inf

    def read(self, paths: _Paths) -> dict[str, tb.Vector]:
        index = np.searchsorted(self.times, paths.time, side="right") - 1
        for borders, x in zip(self.borders, paths.position, strict=True):
            index = index * (len(borders) + 1) + np.searchsorted(borders, x)
        index = index * len(self.model.rates) + paths.regime
        return {name: table[index] for name, table in self.tables.items()}


@frozen
class _Process:
    model: Parsed
    feedback: _Feedback
    step: float
    random: np.random.Generator

    def advance(self, paths: _Paths, payoffs: tb.Vector) -> _Paths:
        """One time step. Adds to `payoffs`, and gives the paths that go on."""
        model, functions = self.model, self.model.functions
        decided = self.feedback.read(paths)
        scope = {**decided, **self.scope(paths)}
        if (stops := decided["stop"].astype(np.bool_)).any():
            payoffs[paths.number] += np.where(stops, paths.weight * functions["stopping"](scope), 0)
            return (
                self.advance(paths.keep(~stops), payoffs) if not stops.all() else paths.keep(~stops)
            )

        ones = np.ones(len(paths.number))
        volatility, drift = (
            np.nan_to_num([ones * functions[f"{key}.{name}"](scope) for name in model.domain])
            for key in ("volatility", "drift")
        )
        reward, discount = self.flows(scope)
        ends = np.array(list(model.domain.values())).T[:, :, None]
        width, leaving = ends[1] - ends[0], model.rates.sum(axis=1)[paths.regime]
        pace = (2 * (volatility / width) ** 2 + np.abs(drift) / width).max(axis=0)
        pace = np.maximum(pace, (np.abs(discount) + leaving) / 10)
        left = model.horizon.length - paths.time if model.horizon else np.inf
        dt = self.step / np.maximum(pace, 0.5 / model.horizon.length if model.horizon else 1e-100)
        dt = np.minimum(self.shortened(paths, volatility, dt), left)

        before = paths.position
        after = before + drift * dt + volatility * np.sqrt(dt) * self.noise(scope, len(ones))
        share, exit_side, pushes = ones.copy(), np.full(len(ones), -1), []
        for number, side in enumerate(model.sides):
            end, axis = ends[max(side.outward, 0), side.axis], side.axis
            a, b = side.outward * (end - before[axis]), side.outward * (end - after[axis])
            # The least distance to the side during the step, from the Brownian bridge. Looking
            # only at the step's end would miss crossings: a bias of the order of √dt.
            spread = 2 * volatility[axis] ** 2 * dt * self.random.exponential(size=len(ones))
            least = np.minimum((a + b - np.sqrt((b - a) ** 2 + spread)) / 2, a)
            if side.kind == "value":
                when = np.where(a > 0, a / (a + np.abs(b)), 0)
                exits = (least <= 0) & (when <= share)
                share[exits], exit_side[exits] = when[exits], number
            elif side.kind == "slope":
                pushes.append((number, np.maximum(-least, 0)))
        after = before + share * (after - before)

        elapsed = share * dt
        fading = np.exp(-discount * elapsed)
        annuity = np.where(np.abs(discount * elapsed) > 1e-8, (1 - fading) / discount, elapsed)
        gained = np.where(elapsed > 0, reward * annuity, 0)
        fading = np.where(elapsed > 0, fading, 1)
        for number, push in pushes:
            after[model.sides[number].axis] -= model.sides[number].outward * push
        paths.position, paths.time = np.clip(after, ends[0], ends[1]), paths.time + elapsed
        for number, push in pushes:
            flux = model.sides[number].outward * self.on_side(paths, number) * push
            gained += np.where(push > 0, np.sqrt(fading) * flux, 0)
        for number in np.unique(exit_side[exit_side >= 0]):
            gained += np.where(exit_side == number, fading * self.on_side(paths, number), 0)
        expired = (dt >= left) & (exit_side < 0)
        if expired.any():
            gained += np.where(expired, fading * self.terminal(paths), 0)
        payoffs[paths.number] += paths.weight * gained
        paths.weight = paths.weight * fading
        self.switch(paths, leaving * dt)

        faint = paths.weight < _ROULETTE
        paths.weight[faint] *= 2
        faint[faint] = self.random.random(faint.sum()) < 0.5
        return paths.keep((exit_side < 0) & ~expired & ~faint & (dt < 1e90))

    def shortened(self, paths: _Paths, volatility: tb.Vector, dt: tb.Vector) -> tb.Vector:
        """Shorter steps near a stop or a jump in volatility, which are resolved only to √dt."""
        model = self.model
        for axis, name in enumerate(model.domain):
            function, (lower, upper) = model.functions[f"volatility.{name}"], model.domain[name]
            near = np.full(
                len(dt),
                model.stopping is not None or bool(function.names - model.parameters.keys()),
            )
            for _ in range(3):
                if not near.any():
                    break
                probe, own = paths.keep(near), volatility[axis, near]
                jumps = np.zeros(len(own), np.bool_)
                for reach in (-2 * own * np.sqrt(dt[near]), 2 * own * np.sqrt(dt[near])):
                    moved = evolve(probe, position=probe.position.copy())
                    moved.position[axis] = np.clip(moved.position[axis] + reach, lower, upper)
                    decided = self.feedback.read(moved)
                    there = function({**decided, **self.scope(moved)})
                    jumps |= (np.abs(there - own) > 0.25 * np.abs(own)) | (decided["stop"] > 0)
                near[near] = jumps
                dt = np.where(near, dt / 4, dt)
        return dt

    def scope(self, paths: _Paths) -> dict[str, tb.Vector | float]:
        model = self.model
        scope = {
            n: v if isinstance(v, float) else np.take(v, paths.regime)
            for n, v in model.parameters.items()
        }
        return {"t": paths.time, **scope, **dict(zip(model.domain, paths.position, strict=True))}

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
            rho = (
                1.0 if i == j else self.model.functions[f"correlation.{names[i]},{names[j]}"](scope)
            )
            rest = rho - (root[i, :i] * root[j, :i]).sum(axis=0)
            root[j, i] = (
                np.sqrt(np.maximum(rest, 0)) if i == j else rest / np.maximum(root[i, i], 1e-8)
            )
        return np.asarray((root * normal).sum(axis=1))

    def on_side(self, paths: _Paths, number: int) -> tb.Vector:
        """A side's value or slope, at the points of it that are nearest to the paths."""
        side = self.model.sides[number]
        name, ends = list(self.model.domain.items())[side.axis]
        return side.function(self.scope(paths) | {name: ends[max(side.outward, 0)]})

    def terminal(self, paths: _Paths) -> tb.Vector:
        model, scope = self.model, self.scope(paths)
        payoff = model.functions["horizon.terminal"](scope)
        if model.stopping is None:
            return payoff
        return (np.maximum if model.sense == "max" else np.minimum)(
            payoff, model.functions["stopping"](scope)
        )

    def switch(self, paths: _Paths, hazard: tb.Vector) -> None:
        if self.model.regimes:
            jumps = self.random.exponential(size=len(hazard)) < hazard
            totals = self.model.rates.cumsum(axis=1)[paths.regime[jumps]]
            drawn = self.random.random(len(totals)) * totals[:, -1]
            paths.regime[jumps] = (totals <= drawn[:, None]).sum(axis=1)
