"""Terms in groups by the controls that they read, so that each group is optimised alone."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._generator.terms import Term
from tensorbell_hjb._model.options import MAX_CHOICES

Controls: TypeAlias = Mapping[str, tb.Vector]


@frozen(eq=False)
class Group:
    """Some terms, and every combination of the controls that they read, as parallel arrays."""

    controls: Controls
    terms: list[Term]


@frozen(eq=False)
class GroupedTerms:
    """An equation's terms, on no grid in particular.

    `choices` has the values of every control. No control is read by the `common` terms, or by
    more than one of the `controlled` groups.
    """

    choices: Controls
    common: Group
    controlled: list[Group]


def group_terms(terms: list[Term], choices: Controls) -> GroupedTerms:
    """Split the terms into as many groups as can be, such that no two share a control."""
    common = []
    by_controls: dict[frozenset[str], list[Term]] = {}
    for term in terms:
        names = term.names.intersection(choices)
        if not names:
            common.append(term)
            continue
        members = [term]
        overlapping = [others for others in by_controls if others & names]
        for others in overlapping:
            names |= others
            members = by_controls.pop(others) + members
        by_controls[names] = members
    controlled = [
        Group(_combinations(sorted(names), choices), members)
        for names, members in by_controls.items()
    ]
    return GroupedTerms(choices, Group({}, common), controlled)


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
