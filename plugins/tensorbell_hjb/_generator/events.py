"""The value just before a date, from the value just after it; and the averaged terminal value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell_hjb._grid.averaging import Averaging
from tensorbell_hjb._grid.discontinuities import BlindFinder, FormulaFinder, StateSwitch
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.landing import Landing, interpolate
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.events import ParsedEvent
from tensorbell_hjb._model.function import Function, Scope
from tensorbell_hjb._model.parsing import ParsedModel

_MOST_KEPT = 100_000  # points beside jumps, over all dates, beyond which the search starts afresh

_Interpolation = Callable[[Grid, tb.Vector, Points], tb.Vector]


class Events:
    """A model's events on one grid.

    `across` depends on nothing but its arguments and the model, and is continuous in both. So
    its linearization is a difference along a change in the value and the parameters together.
    `interpolation` reads the value where a move lands.
    """

    def __init__(
        self, model: ParsedModel, grid: Grid, interpolation: _Interpolation = interpolate
    ) -> None:
        self._interpolation = interpolation
        self._model = model
        self._grid = grid
        self._averagings: dict[tuple[tuple[ParsedEvent, ...], float | None], Averaging] = {}
        self._kept_points = 0

    @cached_property
    def _nodes(self) -> Points:
        return Points.nodes(self._grid)

    def averaged_terminal(self, at_nodes: tb.Vector, length: float) -> tb.Vector:
        """The terminal value, which has these values `at_nodes`, averaged where it jumps."""
        terminal = self._model.functions["horizon.terminal"]
        if not terminal.may_jump:
            return at_nodes
        chain = _Chain(
            self._model, self._grid, self._nodes, self._interpolation, length, (), [terminal]
        )
        return self._averaged(at_nodes, chain)

    def across(self, value: tb.Vector, time: float) -> tb.Vector:
        """The flat value just before `time`, without the obstacle and the Dirichlet values.

        At the horizon it starts from the terminal formula, if there is one, and not from
        `value`: a jump must be averaged only once. The result may be `value` itself.
        """
        model = self._model
        events = model.events_on(time)
        if not events:
            return value
        chain = _Chain(model, self._grid, self._nodes, self._interpolation, time, events, value)
        if model.horizon and time == model.horizon.length:
            keys = ("horizon.terminal", "stopping")
            payoffs = [model.functions[key] for key in keys if key in model.functions]
            if not any(payoff.is_opaque for payoff in payoffs):
                chain = evolve(chain, later=payoffs)
        before = chain.value(self._nodes)
        if time == 0:  # no motion follows, so the value at a node is that of the node itself
            return before
        return self._averaged(before, chain)

    def _averaged(self, at_nodes: tb.Vector, chain: _Chain) -> tb.Vector:
        functions = [function for _, function in chain.functions()]
        if not any(function.may_jump for function in functions):
            return at_nodes
        if any(function.is_opaque for function in functions):
            try:
                averaging = Averaging.of(self._model, self._grid, BlindFinder(chain.value))
                return averaging.apply(at_nodes, chain.value)
            except (tb.InputError, LookupError):  # a table, which has values only at the nodes
                return at_nodes
        return self._averaging(chain).apply(at_nodes, chain.value)

    def _averaging(self, chain: _Chain) -> Averaging:
        """Jumps that the value does not move are found once: for each date, or for all."""
        names = chain.names_that_place_jumps()
        can_be_kept = isinstance(chain.later, np.ndarray) and self._model.value_name not in names
        key = (chain.events, chain.time if "t" in names else None)
        if can_be_kept and key in self._averagings:
            return self._averagings[key]
        averaging = Averaging.of(self._model, self._grid, FormulaFinder(chain.switches()))
        if can_be_kept:
            if self._kept_points > _MOST_KEPT:
                self._averagings.clear()
                self._kept_points = 0
            self._averagings[key] = averaging
            self._kept_points += len(averaging.points)
        return averaging


@frozen(eq=False)
class _Chain:
    """The events of one date, composed into a function of the state before the first.

    Stage k is the moment before event k. After the last, the value is `later`: one on the grid,
    or the best of some payoffs.
    """

    model: ParsedModel
    grid: Grid
    nodes: Points
    interpolation: _Interpolation
    time: float
    events: tuple[ParsedEvent, ...]
    later: tb.Vector | Sequence[Function]

    def value(self, points: Points, stage: int = 0) -> tb.Vector:
        """The value at a stage, at states of the domain."""
        if stage == len(self.events):
            return self._later(points)
        function = self.events[stage].value
        if function is None:
            return self._after(points, stage)
        scope = self._scope(points, stage, function.names)
        return np.array(np.broadcast_to(function(scope), len(points)))

    def functions(self) -> list[tuple[int, Function]]:
        """All that it evaluates, each with its stage, and each after those that it rests on."""
        stages = list(enumerate(self.events))
        found = [(stage, function) for stage, event in stages for function in event.to.values()]
        if not isinstance(self.later, np.ndarray):
            found += [(len(stages), payoff) for payoff in self.later]
        return found + [(stage, event.value) for stage, event in reversed(stages) if event.value]

    def switches(self) -> list[StateSwitch]:
        """The switches of its formulas, as functions of the state before the first event."""
        return [
            StateSwitch(switch, partial(self._scope_from_start, stage=stage, names=switch.names))
            for stage, function in self.functions()
            if function.formula and function.may_jump
            for switch in function.formula.switches
        ]

    def names_that_place_jumps(self) -> set[str]:
        """All that the places of its jumps depend on."""
        read = [switch.switch.names for switch in self.switches()]
        read += [function.names for event in self.events for function in event.to.values()]
        return set().union(*read)

    def _later(self, points: Points) -> tb.Vector:
        if isinstance(self.later, np.ndarray):
            is_on_nodes = points is self.nodes
            return self.later if is_on_nodes else self.interpolation(self.grid, self.later, points)
        scope = points.scope(self.model, self.time)
        payoffs = np.array([np.broadcast_to(payoff(scope), len(points)) for payoff in self.later])
        return np.asarray(payoffs.max(axis=0) if self.model.sense == "max" else payoffs.min(axis=0))

    def _landing(self, points: Points, event: ParsedEvent) -> Landing:
        targets = points.moved(self.model, event.to, points.scope(self.model, self.time))
        return Landing.of(self.model, targets, self.time)

    def _after(self, points: Points, stage: int) -> tb.Vector:
        """U, as the event of this stage reads it."""
        event = self.events[stage]
        if not event.to:
            return self.value(points, stage + 1)
        landing = self._landing(points, event)
        return landing.value(self.value(landing.inside, stage + 1))

    def _scope(self, points: Points, stage: int, names: frozenset[str]) -> Scope:
        scope = points.scope(self.model, self.time)
        name = self.model.value_name
        if name is not None and name in names:
            scope[name] = self._after(points, stage)
        return scope

    def _scope_from_start(self, points: Points, stage: int, names: frozenset[str]) -> Scope:
        for event in self.events[:stage]:
            if event.to:
                points = self._landing(points, event).inside
        return self._scope(points, stage, names)
