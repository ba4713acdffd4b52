"""The `events` key, ready to evaluate."""

from __future__ import annotations

from collections.abc import Mapping

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import suggest
from tensorbell_hjb._model.dates import read_dates
from tensorbell_hjb._model.function import REGIME, VALUE, Function
from tensorbell_hjb._model.statement import Statement


@frozen(eq=False)
class ParsedEvent:
    """An event, with its dates in rising order. A `value` of None stands for U."""

    key: str
    dates: tb.Vector
    to: Mapping[str, Function]
    value: Function | None

    @property
    def acts(self) -> bool:
        """Whether it does more than to mark dates."""
        return bool(self.to) or self.value is not None


def value_name(model: Statement) -> str | None:
    """The name by which formulas read the value: U, unless the user has given it a meaning."""
    return None if VALUE in {*model.domain, *model.controls, *model.parameters} else VALUE


def read_events(model: Statement, state: set[str]) -> list[ParsedEvent]:
    """The events in the order given. Their formulas may read the `state`, but not the controls."""
    if not model.events:
        return []
    if model.horizon is None:
        raise tb.InputError("model.events need a model.horizon: without one there is no time.")
    length = model.horizon.length
    known = state | {VALUE} if value_name(model) else state
    events = []
    for number, event in enumerate(model.events):
        key = f"model.events[{number}]"
        dates = read_dates(event.at, f"{key}.at", model.parameters, length)
        to = read_destination(event.to, f"{key}.to", model, state)
        value = None if event.value is None else Function.of(event.value, f"{key}.value", known)
        events.append(ParsedEvent(key, dates, to, value))
    return events


def read_destination(
    to: Mapping[str, object], key: str, model: Statement, known: set[str]
) -> dict[str, Function]:
    """A table `to`: a function of the `known` names for each variable, or regime, that moves."""
    movable = [*model.domain, REGIME] if model.regimes else list(model.domain)
    for name in to:
        if name not in movable:
            hint = "It needs model.regimes." if name == REGIME else suggest(name, movable)
            raise tb.InputError(f"Unknown key {key}.{name}. {hint}")
    return {name: Function.of(given, f"{key}.{name}", known) for name, given in to.items()}
