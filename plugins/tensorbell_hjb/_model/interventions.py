"""The keys `impulses` and `singular`, ready to evaluate."""

from __future__ import annotations

from collections.abc import Mapping

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._model.controls import Range, combinations, read_controls
from tensorbell_hjb._model.dates import read_dates
from tensorbell_hjb._model.events import read_destination
from tensorbell_hjb._model.function import REGIME, Function
from tensorbell_hjb._model.intervention_options import GivenImpulse, GivenPush, Impulse, Push
from tensorbell_hjb._model.statement import Statement

_RESULTS = ("value", "stop", "stopped", "effort", "intervention")  # the names of other columns


@frozen(eq=False)
class Intervention:
    """An impulse or a push.

    Attributes
    ----------
    number
        From 1: first the impulses, then the pushes.
    motion
        An impulse's `to`, or a push's `direction`.
    listed
        Every combination of its listed controls, as parallel arrays.
    ranges
        The ends of its continuous controls.
    dates
        In rising order; None if it is allowed at any time.
    region
        Under a given policy: true at the nodes, and for the listed controls, that take it.
    """

    key: str
    number: int
    is_push: bool
    motion: Mapping[str, Function]
    reward: Function
    listed: Mapping[str, tb.Vector]
    ranges: Mapping[str, Range]
    dates: tb.Vector | None = None
    region: Function | None = None

    @property
    def combinations(self) -> int:
        """How many its listed controls have; 1 if there are none."""
        return max(map(len, self.listed.values()), default=1)

    @property
    def functions(self) -> list[Function]:
        """All that it evaluates."""
        ends = [end for ends in self.ranges.values() for end in ends if end is not None]
        regions = [] if self.region is None else [self.region]
        return [*self.motion.values(), self.reward, *ends, *regions]

    @property
    def controls(self) -> list[str]:
        """The names of its own controls, the listed ones first."""
        return [*self.listed, *self.ranges]


def read_interventions(model: Statement, state: set[str]) -> list[Intervention]:
    """The impulses, then the pushes. Their formulas may read the `state` and their own controls."""
    if not model.impulses and not model.singular:
        return []
    if "intervention" in {*model.domain, *model.controls}:
        raise tb.InputError("The name 'intervention' is taken: results use it. Choose another.")
    found = [_impulse(given, k, model, state) for k, given in enumerate(model.impulses)]
    return found + [_push(given, k, model, state) for k, given in enumerate(model.singular)]


def _impulse(impulse: Impulse, place: int, model: Statement, state: set[str]) -> Intervention:
    key = f"model.impulses[{place}]"
    for name in impulse.controls:
        if name in {*state, *model.controls, *_RESULTS, REGIME} or not name.isidentifier():
            raise tb.InputError(
                f"{key}.controls.{name} needs a name of its own, made of letters, digits and _. "
                "It may not be that of a variable, a parameter or one of model.controls."
            )
    known = state.union(impulse.controls)
    choices, ranges = read_controls(model, state, impulse.controls, f"{key}.controls")
    to = read_destination(impulse.to, f"{key}.to", model, known)
    reward = Function.of(impulse.reward, f"{key}.reward", known)
    dates = None
    if impulse.at is not None:
        if model.horizon is None:
            raise tb.InputError(f"{key}.at needs a model.horizon: without one there is no time.")
        dates = read_dates(impulse.at, f"{key}.at", model.parameters, model.horizon.length)
    elif not to:
        raise tb.InputError(f"{key}.to is empty. Say where a variable, or the regime, moves.")
    remedy = "Leave out points, so that a control is continuous."
    listed = combinations(choices, f"The listed controls of {key}", remedy)
    region = _region(impulse, known)
    return Intervention(key, place + 1, False, to, reward, listed, ranges, dates, region)


def _push(push: Push, place: int, model: Statement, state: set[str]) -> Intervention:
    key = f"model.singular[{place}]"
    direction = {}
    for name, given in push.direction.items():
        if name not in model.domain:
            hint = suggest(name, model.domain)
            if name == REGIME:
                hint = "A regime cannot be pushed by degrees: switch it with model.impulses."
            raise tb.InputError(f"Unknown key {key}.direction.{name}. {hint}")
        direction[name] = Function.of(given, f"{key}.direction.{name}", state)
    if all(function.number == 0 for function in direction.values()):
        raise tb.InputError(f"{key}.direction moves nothing. Give one such as {{ x = -1 }}.")
    reward = Function.of(push.reward, f"{key}.reward", state)
    number = len(model.impulses) + place + 1
    return Intervention(key, number, True, direction, reward, {}, {}, region=_region(push, state))


def _region(stated: Impulse | Push, known: set[str]) -> Function | None:
    if isinstance(stated, GivenImpulse | GivenPush):
        return Function.of(stated.region, "policy.intervention", known)
    return None
