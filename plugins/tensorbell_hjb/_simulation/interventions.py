"""The impulses and pushes of the paths.

A path takes the decision of its nearest node, but moves from where it is, and is paid for that.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._model.function import Scope
from tensorbell_hjb._model.interventions import Intervention
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.interventions import Interventions
from tensorbell_hjb._simulation.feedback import Feedback
from tensorbell_hjb._simulation.paths import Paths
from tensorbell_hjb._simulation.sides import (
    Barrier,
    Move,
    confined,
    domain_ends,
    is_on_dirichlet_side,
    land,
    place_of,
    room_along,
)

_LONGEST_PUSH = 1 / 64  # of the domain: over this distance the midpoint rule must do
_LEAST_PUSH = 0.5  # of a cell, so that every push makes headway
_ROUNDING = 1e-12  # of the domain: an impulse may land this far beyond a side


@frozen
class Intervener:
    """Takes paths through the interventions of a solution. It moves them in place."""

    model: ParsedModel
    feedback: Feedback

    def at_any_time(self, paths: Paths, payoffs: tb.Vector) -> Mask:
        """Intervene until every path is where it goes on; add to `payoffs`; tell which moved."""
        plan = self.feedback.interventions
        if plan is None:
            return np.zeros(len(paths), np.bool_)
        return self._repeat(plan, paths, payoffs)

    def before_stopping(self, date: float, paths: Paths, payoffs: tb.Vector) -> None:
        """Take the last chance before a date, with the interventions that are always open."""
        rounds = self.feedback.rounds.get(date, ())
        if rounds and self.model.any_time:
            self._repeat(rounds[0], paths, payoffs)

    def on_date(self, date: float, paths: Paths, payoffs: tb.Vector) -> None:
        """Take the impulses that have this date, each at most once."""
        rounds = self.feedback.rounds.get(date, ())
        for plan in rounds[1:] if self.model.any_time else rounds:
            self._once(plan, paths, np.ones(len(paths), np.bool_), payoffs)

    def barriers(self, paths: Paths) -> dict[int, Barrier]:
        """What each path would do on reaching a state constraint, by the number of the side."""
        plan = self.feedback.interventions
        if plan is None:
            return {}
        is_push = np.array([False, *(item.is_push for item in self.model.interventions)])
        found = {}
        for side_number, side in enumerate(self.model.sides):
            if side.kind == "state constraint":
                number = plan.number.take(self._entries(plan, self._on_side(paths, side_number)))
                found[side_number] = Barrier((number > 0) & ~is_push[number], is_push[number])
        return found

    def push_back(self, start: Paths, paths: Paths, move: Move, payoffs: tb.Vector) -> None:
        """Pay for the pushes that kept the paths inside, during a `move` from `start`."""
        plan = self.feedback.interventions
        for side_number, distance in move.pushed.items():
            assert plan is not None
            side = self.model.sides[side_number]
            on_side = self._on_side(start, side_number)
            numbers = plan.number.take(self._entries(plan, on_side))
            for push in self.model.any_time:
                which = (distance > 0) & (numbers == push.number)
                if not which.any():
                    continue
                pushed = evolve(on_side, weight=paths.weight).keep(which)
                direction = self._direction(push, pushed)
                inwards = -side.outward * direction[side.axis]
                units = np.where(inwards > 0, distance[which] / inwards, 0.0)
                pushed.earn(payoffs, units * push.reward(pushed.scope(self.model)))
                direction[side.axis] = 0  # that part of the push is in the move already
                along_side = paths.position[:, which] + units * direction
                paths.position[:, which] = confined(self.model, along_side)

    def _repeat(self, plan: Interventions, paths: Paths, payoffs: tb.Vector) -> Mask:
        """A chain that is longer than the grid is wide is taken up again after the next step."""
        has_moved = np.zeros(len(paths), np.bool_)
        active = ~has_moved
        for _ in range(self.feedback.longest_chain):
            active = self._once(plan, paths, active, payoffs)
            if not active.any():
                break
            has_moved |= active
        return has_moved

    def _once(self, plan: Interventions, paths: Paths, active: Mask, payoffs: tb.Vector) -> Mask:
        """One intervention for each of the `active` paths that has one; which of them moved."""
        entries = np.zeros(len(paths), np.intp)
        entries[active] = self._entries(plan, paths.keep(active))
        is_open = active & ~is_on_dirichlet_side(self.model, paths)
        numbers = np.where(is_open, plan.number.take(entries), 0)
        has_moved = np.zeros(len(paths), np.bool_)
        for item in self.model.interventions:
            which = numbers == item.number
            if not which.any():
                continue
            taking = paths.keep(which)
            act = self._push if item.is_push else self._impulse
            landed, reward = act(item, taking, plan, entries[which])
            moves = (landed.position != taking.position).any(axis=0)
            moves |= landed.regime != taking.regime
            # On a date an impulse may pay without moving. At any time that would be a cycle.
            taking.earn(payoffs, np.where(moves | (item.dates is not None), reward, 0.0))
            paths.position[:, which] = landed.position
            paths.regime[which] = landed.regime
            has_moved[which] = moves
        return has_moved

    def _impulse(
        self, impulse: Intervention, paths: Paths, plan: Interventions, entries: Indices
    ) -> tuple[Paths, tb.Vector]:
        """Where the paths land, and their rewards."""
        model = self.model
        on_nodes = self.feedback.on_nodes(paths)
        chosen = {name: values.take(entries) for name, values in plan.controls.items()}
        at_nodes = {**on_nodes.scope(model), **chosen}
        scope = {**paths.scope(model), **chosen}
        for name, ends in impulse.ranges.items():
            for end, within in zip(ends, (np.maximum, np.minimum), strict=True):
                if end is not None:  # an end that binds at the node binds here too
                    binds = chosen[name] == end(at_nodes)
                    scope[name] = np.where(binds, end(scope), within(scope[name], end(scope)))
        # The edge of what is allowed is resolved only to a cell. Beyond it, start from the node.
        is_allowed = self._is_allowed(impulse, scope, len(paths))
        if not is_allowed.all():
            scope = {name: np.where(is_allowed, scope[name], at_nodes[name]) for name in scope}
        landed, _, _ = land(model, paths, impulse.motion, scope)
        return landed, impulse.reward(scope)

    def _is_allowed(self, impulse: Intervention, scope: Scope, count: int) -> Mask:
        is_allowed = np.broadcast_to(np.isfinite(impulse.reward(scope)), count)
        for side in self.model.sides:
            name, (lower, upper) = list(self.model.domain.items())[side.axis]
            if name in impulse.motion and side.kind != "periodic":
                end = place_of(self.model, side)
                beyond = side.outward * (impulse.motion[name](scope) - end)
                is_allowed = is_allowed & (beyond <= _ROUNDING * (upper - lower))
        return is_allowed

    def _push(
        self, push: Intervention, paths: Paths, plan: Interventions, entries: Indices
    ) -> tuple[Paths, tb.Vector]:
        """Push towards the point where the node's own pushing ends, by the midpoint rule."""
        model = self.model
        lower, upper = domain_ends(model)
        cells = self.feedback.cell_sizes(paths)
        goal = np.array([plan.to[name].take(entries) for name in model.domain])
        direction = self._direction(push, paths)
        in_cells = direction / cells
        units = ((goal - paths.position) / cells * in_cells).sum(axis=0) / (in_cells**2).sum(axis=0)
        units = np.fmax(units, _LEAST_PUSH / np.abs(in_cells).max(axis=0))
        if any(not function.names.isdisjoint(model.domain) for function in push.functions):
            units = np.fmin(units, _LONGEST_PUSH / np.abs(direction / (upper - lower)).max(axis=0))
        units = np.fmin(units, room_along(model, paths, direction))
        units[np.isinf(units)] = 0  # the direction vanishes
        halfway = evolve(paths, position=confined(model, paths.position + units / 2 * direction))
        arrival = confined(model, paths.position + units * self._direction(push, halfway))
        reward = push.reward(halfway.scope(model))
        if not np.isfinite(reward).all():  # the edge of what is forbidden, as for an impulse
            on_nodes = self.feedback.on_nodes(paths)
            reward = np.where(np.isfinite(reward), reward, push.reward(on_nodes.scope(model)))
        return evolve(paths, position=arrival), units * reward

    def _direction(self, push: Intervention, paths: Paths) -> tb.Vector:
        """With a row for each variable."""
        scope = paths.scope(self.model)
        direction = np.zeros_like(paths.position)
        for axis, name in enumerate(self.model.domain):
            if name in push.motion:
                direction[axis] = push.motion[name](scope)
        return direction

    def _on_side(self, paths: Paths, side_number: int) -> Paths:
        side = self.model.sides[side_number]
        position = paths.position.copy()
        position[side.axis] = place_of(self.model, side)
        return evolve(paths, position=position)

    def _entries(self, plan: Interventions, paths: Paths) -> Indices:
        """Where in a plan's flat arrays the paths read. That of a date has only one time."""
        return self.feedback.entries(paths) % plan.number.size
