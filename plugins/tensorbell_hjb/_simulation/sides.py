"""Moving paths within the domain: exit at Dirichlet sides, and reflection at Neumann sides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._model.boundary import Side, periodic_axes, wrapped
from tensorbell_hjb._model.function import REGIME, Function, Scope
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._simulation.paths import Paths

NO_EXIT = -1


class Barrier(NamedTuple):
    """A state constraint: which paths halt on it for an impulse, and which are pushed back."""

    halts: Mask
    reflects: Mask


@frozen(eq=False)
class Move:
    """How one step ends for each path. Sides go by their number in `ParsedModel.sides`.

    Attributes
    ----------
    position
        Where the path is afterwards.
    share
        The share of the step that it makes before it exits.
    exit_side
        The Dirichlet side at which it exits, or `NO_EXIT`.
    local_times
        For each Neumann side, how far reflection pushes the path back.
    pushed
        The same for each `Barrier`.
    """

    position: tb.Vector
    share: tb.Vector
    exit_side: Indices
    local_times: dict[int, tb.Vector]
    pushed: dict[int, tb.Vector]


def domain_ends(model: ParsedModel) -> tb.Vector:
    """The lower ends and the upper ends of the variables, each as a column."""
    return np.array(list(model.domain.values())).T[:, :, None]


def place_of(model: ParsedModel, side: Side) -> float:
    """The coordinate of a side, along its own variable."""
    lower, upper = list(model.domain.values())[side.axis]
    return lower if side.outward < 0 else upper


def move_within(
    model: ParsedModel,
    paths: Paths,
    increment: tb.Vector,
    variance: tb.Vector,
    random: np.random.Generator,
    barriers: Mapping[int, Barrier],
) -> Move:
    """Follow each path's `increment`, which has this `variance`, as far as the sides allow."""
    count = len(paths)
    share = np.ones(count)
    exit_side = np.full(count, NO_EXIT)
    halt_side = np.full(count, NO_EXIT)
    local_times = {}
    pushed = {}
    for number, side in enumerate(model.sides):
        gap_before = side.outward * (place_of(model, side) - paths.position[side.axis])
        gap_after = gap_before - side.outward * increment[side.axis]
        least_gap = _bridge_minimum(gap_before, gap_after, variance[side.axis], random)
        if side.kind == "dirichlet" or number in barriers:
            when = np.where(gap_before > 0, gap_before / (gap_before + np.abs(gap_after)), 0)
            ends = (least_gap <= 0) & (when <= share)
            if number in barriers:
                ends &= barriers[number].halts & (gap_before > 0)
                pushed[number] = np.maximum(-least_gap, 0) * barriers[number].reflects
            share[ends] = when[ends]
            exit_side[ends] = NO_EXIT if number in barriers else number
            halt_side[ends] = number
        elif side.kind == "neumann":
            local_times[number] = np.maximum(-least_gap, 0)
    position = paths.position + share * increment
    for number, local_time in (local_times | pushed).items():
        side = model.sides[number]
        position[side.axis] -= side.outward * local_time
    for number in barriers:
        side = model.sides[number]
        position[side.axis, halt_side == number] = place_of(model, side)
    return Move(confined(model, position), share, exit_side, local_times, pushed)


def confined(model: ParsedModel, position: tb.Vector) -> tb.Vector:
    """The nearest positions in the domain, or those a whole period away."""
    lower, upper = domain_ends(model)
    inside = np.clip(position, lower, upper)
    for axis in periodic_axes(model.sides):
        inside[axis] = wrapped(position[axis], lower.item(axis), upper.item(axis))
    return inside


def room_along(model: ParsedModel, paths: Paths, direction: tb.Vector) -> tb.Vector:
    """How many units of a `direction` each path can move before it meets a side."""
    lower, upper = domain_ends(model)
    room = np.where(direction > 0, upper - paths.position, paths.position - lower)
    room[list(periodic_axes(model.sides))] = np.inf
    return np.asarray(np.where(direction == 0, np.inf, room / np.abs(direction)).min(axis=0))


def put_on_exit_sides(model: ParsedModel, paths: Paths, exit_side: Indices) -> None:
    """A bridge may touch a side that its chord does not reach. The path ends on that side."""
    for number, side in enumerate(model.sides):
        paths.position[side.axis, exit_side == number] = place_of(model, side)


def land(
    model: ParsedModel, paths: Paths, to: Mapping[str, Function], scope: Scope | None = None
) -> tuple[Paths, tb.Vector, Mask]:
    """Move the paths at once, by a table `to`: where they are, what they gain, and which exit.

    Beyond a Dirichlet side a path exits, for that side's formula at the point where it lands.
    From beyond another it is put back, and gains the slope times the distance. `scope` is
    for a table that reads more than the state.
    """
    scope = scope or paths.scope(model)
    target = evolve(paths, position=paths.position.copy())
    for axis, name in enumerate(model.domain):
        if name in to:
            target.position[axis] = to[name](scope)
    if REGIME in to:
        target.regime = np.broadcast_to(to[REGIME](scope), len(paths)).astype(np.intp)
    lower, upper = domain_ends(model)
    for axis in periodic_axes(model.sides):
        target.position[axis] = wrapped(target.position[axis], lower.item(axis), upper.item(axis))
    landed = evolve(target, position=np.clip(target.position, lower, upper))
    excess = target.position - landed.position
    gains = np.zeros(len(paths))
    exit_values = np.zeros(len(paths))
    exits = np.zeros(len(paths), np.bool_)
    for side in model.sides:
        is_beyond = side.outward * excess[side.axis] > 0
        if is_beyond.any() and side.kind == "dirichlet":
            exit_values = np.where(is_beyond, side.function(target.scope(model)), exit_values)
            exits |= is_beyond
        elif is_beyond.any():
            gains += np.where(is_beyond, side.function(landed.scope(model)) * excess[side.axis], 0)
    return landed, np.where(exits, exit_values, gains), exits


def is_on_dirichlet_side(model: ParsedModel, paths: Paths) -> Mask:
    """Which paths are on a Dirichlet side, and so exit with their next step."""
    is_on = np.zeros(len(paths), np.bool_)
    for side in model.sides:
        if side.kind == "dirichlet":
            is_on |= paths.position[side.axis] == place_of(model, side)
    return is_on


def _bridge_minimum(
    start: tb.Vector, end: tb.Vector, variance: tb.Vector, random: np.random.Generator
) -> tb.Vector:
    """Draw the minimum of a Brownian bridge.

    Looking only at a step's end would miss crossings: a bias of the order of √dt.
    """
    spread = 2 * variance * random.exponential(size=len(start))
    minimum = (start + end - np.sqrt((end - start) ** 2 + spread)) / 2
    return np.minimum(minimum, start)


def on_side(model: ParsedModel, paths: Paths, number: int) -> tb.Vector:
    """A side's value or slope, at the points of it that are nearest to the paths."""
    side = model.sides[number]
    name = list(model.domain)[side.axis]
    return side.function(paths.scope(model) | {name: place_of(model, side)})
