"""Volatility, drift and correlation as a monotone stencil, in any number of variables."""

from __future__ import annotations

import itertools
import operator
from typing import TypeAlias

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Mask, largest, least, require_memory
from tensorbell_hjb._boundary import Side
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._sampler import Sampler
from tensorbell_tensors import Terms

Move: TypeAlias = tuple[int, ...]
"""A neighbour, by its step along each variable."""
Weights: TypeAlias = dict[Move, tb.Vector]

_NEGLIGIBLE = 1e-12  # of a coefficient's largest value: the rounding in a formula that means 0


def motion(model: Parsed, sample: Sampler, *, central: bool) -> Terms:
    """The weight of each neighbour by its offset, and under "rhs" what the boundary adds."""
    grid, names = sample.grid, list(model.domain)
    volatility = [sample(model.functions[f"volatility.{name}"]) for name in names]
    drift = [sample(model.functions[f"drift.{name}"]) for name in names]
    open_sides = [side for side in model.sides if side.kind != "value"]
    count = max([len(array) if array.ndim else 1 for array in volatility + drift])
    if open_sides or not all(grid.is_even) or max([a.size for a in volatility + drift]) > count:
        need = 8.0 * count * grid.size * (2 * len(names) ** 2 + 6)
        require_memory(need, "The stencil of every choice", "Use fewer intervals or controls.")

    weights = _diffusion(model, sample, volatility)
    for axis, speed in enumerate(drift):
        _add_drift(weights, axis, speed, sample, central)
    terms: Terms = {}
    if open_sides:
        shape = np.broadcast_shapes((1, *grid.shape), *(w.shape for w in weights.values()))
        weights = {move: np.array(np.broadcast_to(w, shape)) for move, w in weights.items()}
        rhs = np.zeros(shape)
        for side in open_sides:
            if side.kind == "slope":
                _reflect(weights, rhs, side, sample)
            else:
                leaves = _leaves(side, volatility, drift, shape)
                rhs[side.face][leaves] = -np.inf if model.sense == "max" else np.inf
                _constrain(weights, rhs, side, sample)
        terms = {"rhs": rhs} if rhs.any() else {}
    for move, weight in weights.items():
        terms[sum(map(operator.mul, move, grid.strides))] = weight
    return terms


def _unit(axis: int, sign: int, count: int) -> Move:
    return (0,) * axis + (sign,) + (0,) * (count - 1 - axis)


def _diffusion(model: Parsed, sample: Sampler, volatility: list[tb.Vector]) -> Weights:
    """Second derivatives."""
    weights, count = {}, len(volatility)
    for axis, sigma in enumerate(volatility):
        below, above = sample.grid.spacings(axis)
        share = sigma * sigma / (below + above)
        weights[_unit(axis, -1, count)] = share / below
        weights[_unit(axis, 1, count)] = share / above
    if count > 1:
        _correlate(weights, model, sample, volatility)
    return weights


def _correlate(
    weights: Weights, model: Parsed, sample: Sampler, volatility: list[tb.Vector]
) -> None:
    """A mixed derivative moves weight from the axes to two opposite corners."""
    count, names = len(volatility), list(model.domain)
    steps = [dict(zip((-1, 1), sample.grid.spacings(axis), strict=True)) for axis in range(count)]
    whole, correlations = dict(weights), {}
    for a, b in itertools.combinations(range(count), 2):
        function = model.functions[f"correlation.{names[a]},{names[b]}"]
        rho = sample(function)
        rho = sample.require(rho, np.abs(rho) <= 1, function.key, "It must lie between -1 and 1.")
        correlations[a, b] = correlations[b, a] = rho
        covariance = rho * volatility[a] * volatility[b]
        for first, second in itertools.product((-1, 1), repeat=2):
            area = 2 * steps[a][first] * steps[b][second]
            if (share := np.maximum(first * second * covariance, 0) / area).any():
                along = _unit(a, first, count), _unit(b, second, count)
                weights[tuple(map(operator.add, *along))] = share
                for move in along:
                    weights[move] = weights[move] - share
    for move, before in whole.items():
        if weights[move] is not before:
            if (place := sample.find(weights[move] < -1e-9 * before)) is not None:
                axis = np.flatnonzero(move)[0]
                raise _not_monotone(sample, place, volatility, correlations, axis)
            weights[move] = np.maximum(weights[move], 0)


def _not_monotone(
    sample: Sampler,
    place: tuple[int, ...],
    volatility: list[tb.Vector],
    correlations: dict[tuple[int, int], tb.Vector],
    axis: np.intp,
) -> tb.InputError:
    """Spacings do if, for each i, `σ_i / h_i ≥ Σ_j |ρ_ij| σ_j / h_j`."""
    names, count = list(sample.grid.axes), len(volatility)
    coupling = np.zeros((count, count))
    for pair, rho in correlations.items():
        coupling[pair] = abs(sample.pick(rho, place))
    eigenvalues, eigenvectors = np.linalg.eigh(coupling)
    remedy = (
        "No spacings would do there: check the correlations, or change variables to weaken them."
    )
    if eigenvalues[-1] <= 1 + 1e-12:
        sigma = np.array([abs(sample.pick(values, place)) for values in volatility])
        tied = (sigma > 0) & coupling.any(axis=0)
        wanted = sigma[tied] / np.abs(eigenvectors[tied, -1])
        now = np.array([sample.pick(sample.grid.spacings(k)[1], place) for k in range(count)])[tied]
        ratios = [" : ".join(f"{x:.3g}" for x in steps / steps.min()) for steps in (wanted, now)]
        remedy = (
            f"A ratio of spacings {' : '.join(np.array(names)[tied])} = {ratios[0]} would do "
            f"there, in place of {ratios[1]}. Set discretization.intervals by variable; if no one "
            "ratio suits all nodes, change to variables of constant volatility, such as logarithms."
        )
    return tb.InputError(
        f"model.correlation makes the stencil not monotone along {names[axis]} at "
        f"{sample.name(place)}. {remedy}"
    )


def _add_drift(
    weights: Weights, axis: int, drift: tb.Vector, sample: Sampler, central: bool
) -> None:
    """Central differences, if wanted, wherever they keep the weights nonnegative; else upwind."""
    below, above = sample.grid.spacings(axis)
    count = len(sample.grid.axes)
    down, up = _unit(axis, -1, count), _unit(axis, 1, count)
    if central:
        lower = weights[down] - drift * (above / (below * (below + above)))
        upper = weights[up] + drift * (below / (above * (below + above)))
        if least(lower) >= 0 and least(upper) >= 0:
            weights[down], weights[up] = lower, upper
            return
    weights[down] = weights[down] - np.minimum(drift, 0.0) / below
    weights[up] = weights[up] + np.maximum(drift, 0.0) / above
    if central:
        is_monotone = (lower >= 0) & (upper >= 0)
        weights[down] = np.where(is_monotone, lower, weights[down])
        weights[up] = np.where(is_monotone, upper, weights[up])


def _reflect(weights: Weights, rhs: tb.Vector, side: Side, sample: Sampler) -> None:
    """A node beyond the side is its mirror image plus twice the step times the slope."""
    step = np.broadcast_to(sample.grid.spacings(side.axis)[0], rhs.shape)[side.face]
    slope = np.broadcast_to(sample.on(side)(side.function), (1, *step.shape[1:]))
    across = [k + 1 for k in range(len(sample.grid.axes)) if k != side.axis]
    padding = [(1, 1) if k in across else (0, 0) for k in range(slope.ndim)]
    slope = np.pad(slope, padding, mode="reflect", reflect_type="odd")
    for move in [move for move in weights if move[side.axis] == side.outward]:
        beside = [slice(None)] * slope.ndim
        for k in across:
            beside[k] = slice(1 + move[k - 1], slope.shape[k] - 1 + move[k - 1])
        weight = weights[move][side.face]
        rhs[side.face] += weight * 2 * side.outward * step * slope[tuple(beside)]
        mirror = tuple(-m if k == side.axis else m for k, m in enumerate(move))
        weights.setdefault(mirror, np.zeros_like(rhs))[side.face] += weight
        weight[...] = 0


def _leaves(
    side: Side, volatility: list[tb.Vector], drift: list[tb.Vector], shape: tuple[int, ...]
) -> Mask:
    """Which choices on a side would leave the domain."""
    shakes = volatility[side.axis] ** 2 > _NEGLIGIBLE * largest(volatility[side.axis]) ** 2
    drifts = side.outward * drift[side.axis] > max(
        _NEGLIGIBLE * largest(drift[side.axis]), 4 * EPSILON * max(map(largest, drift))
    )
    return np.broadcast_to(shakes | drifts, shape)[side.face]


def _constrain(weights: Weights, rhs: tb.Vector, side: Side, sample: Sampler) -> None:
    for move, weight in weights.items():
        if move[side.axis] == side.outward:
            weight[side.face] = 0
    stuck = np.asarray(np.isinf(rhs[side.face]).all(axis=0, keepdims=True))
    if (place := sample.on(side).find(stuck)) is not None:
        raise tb.InputError(
            f'{side.function.key} is "constrained", but at {sample.on(side).name(place)} every '
            "choice has volatility or drifts out. Give a value or a slope there, or add a choice "
            "that stays inside."
        )
    rhs[side.face][np.broadcast_to(stuck, rhs[side.face].shape)] = 0  # nodes whose value is given
