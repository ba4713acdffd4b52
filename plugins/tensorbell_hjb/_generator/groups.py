"""Terms in groups by the controls that they read, so that each group is optimised alone."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._generator.terms import Term
from tensorbell_hjb._model.options import MAX_CHOICES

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
        combinations = _combinations(sorted(names.intersection(choices)), choices)
        read = tuple(name for name in ranges if any(name in term.names for term in members))
        if read:
            continuous = Group(combinations, members, read)
        else:
            controlled.append(Group(combinations, members))
    return GroupedTerms(choices, Group({}, common), controlled, continuous)


def _combinations(names: list[str], choices: Controls) -> Controls:
    if len(names) == 1:
        return {names[0]: choices[names[0]]}
    count = math.prod(len(choices[name]) for name in names)
    if count > MAX_CHOICES:
        raise tb.InputError(
            f"The controls {', '.join(names)} share a coefficient, so they make {count:,} "
            f"combinations; the limit is {MAX_CHOICES:,}. Use fewer points."
        )
    mesh = np.meshgrid(*(choices[name] for name in names), indexing="ij")
    return {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
