"""Terms in groups by the controls that they read, so that each group is optimised alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TypeAlias

from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._generator.terms import Term
from tensorbell_hjb._model.controls import combinations

Controls: TypeAlias = Mapping[str, tb.Vector]


@frozen(eq=False)
class Group:
    """Some terms, and every combination of the controls that they read, as parallel arrays.

    `continuous` names the controls that they read and that have no list of values.
    """

    controls: Controls
    terms: list[Term]
    continuous: tuple[str, ...] = ()

    @property
    def names(self) -> frozenset[str]:
        """All that the terms read."""
        return frozenset[str]().union(*[term.names for term in self.terms])


@frozen(eq=False)
class GroupedTerms:
    """An equation's terms, on no grid in particular.

    `choices` has the values of every listed control. No control is read by the `common` terms, or
    by more than one group. One group has all the `continuous` controls; the `controlled` have none.
    """

    choices: Controls
    common: Group
    controlled: list[Group]
    continuous: Group | None = None

    @property
    def controlling(self) -> list[Group]:
        """The groups whose choices are the first columns of a policy, in that order."""
        if self.continuous is None:
            return self.controlled
        return [*self.controlled, self.continuous]


def group_terms(terms: list[Term], choices: Controls, ranges: Collection[str] = ()) -> GroupedTerms:
    """Split the terms into as many groups as can be, such that no two share a control."""
    common = []
    by_controls: dict[frozenset[str], list[Term]] = {}
    for term in terms:
        names = term.names.intersection(choices)
        if not term.names.isdisjoint(ranges):
            names = names.union(ranges)
        if not names:
            common.append(term)
            continue
        members = [term]
        overlapping = [others for others in by_controls if others & names]
        for others in overlapping:
            names |= others
            members = by_controls.pop(others) + members
        by_controls[names] = members
    controlled = []
    continuous = None
    for names, members in by_controls.items():
        listed = {name: choices[name] for name in sorted(names.intersection(choices))}
        subject = f"The controls {', '.join(listed)} share a coefficient, so they"
        combined = combinations(listed, subject, "Use fewer points.")
        read = tuple(name for name in ranges if any(name in term.names for term in members))
        if read:
            continuous = Group(combined, members, read)
        else:
            controlled.append(Group(combined, members))
    return GroupedTerms(choices, Group({}, common), controlled, continuous)
