"""What earlier policy improvements tell about the next one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import define

import tensorbell as tb
from tensorbell.toolkit import Mask, largest
from tensorbell_hjb._generator.continuous.hamiltonian import Actions
from tensorbell_hjb._generator.continuous.optimiser import Found
from tensorbell_tensors import ControlProduct

_SAME_VALUE = 1e-9  # relative: an iteration that changes the value less has come to rest
# The same in each node, if the changes shrink. On a fine grid rounding would otherwise come first.
_SETTLING_VALUE = 1e-6
_SETTLING_RATIO = 0.5
_CRAWLING_RATIO = 0.5  # a change within this factor of the last but one neither grows nor shrinks
_LARGE_GROWTH = 2.0  # of a control's largest size, in one iteration
_MOST_GROWTHS = 20  # in a row. Full steps cover a factor of 1e18 in as many


class _Scan(NamedTuple):
    """The value at a scan of all nodes, the best actions since, and where they last gained."""

    value: tb.Vector
    actions: Actions
    has_gained: Mask


@define(eq=False)
class History:
    """The past of one policy set.

    Attributes
    ----------
    held
        The last finite product.
    is_crawling
        Whether cheap steps have been seen to fall short: the value's changes kept their size, or a
        scan gained much after them.
    """

    held: ControlProduct | None = None
    is_crawling: bool = False
    _last: tuple[tb.Vector, tb.Policy, Actions] | None = None
    _changes: tuple[float, float] = (0.0, 0.0)
    _growths: int = 0
    _scan: _Scan | None = None

    def is_at_rest(self, value: tb.Vector, policy: tb.Policy, actions: Actions) -> bool:
        """Record a call. Has the policy changed but hardly the value, or a control run away?"""
        last = self._last
        self._last = (value, policy, actions)
        if last is None:
            return False
        last_value, last_policy, last_actions = last
        self._growths = self._growths + 1 if has_grown(last_actions, actions) else 0
        changes = np.abs(value - last_value)
        change = largest(changes)
        older_change, last_change = self._changes
        self._changes = (last_change, change)
        smaller, larger = sorted((older_change, change))
        self.is_crawling |= smaller > _CRAWLING_RATIO * larger
        if self._growths >= _MOST_GROWTHS:
            return True
        allowed: tb.Vector | float = _SAME_VALUE * largest(value)
        if change <= _SETTLING_RATIO * last_change:
            allowed = np.maximum(allowed, _SETTLING_VALUE * np.abs(value))
        return bool((changes <= allowed).all()) and not np.array_equal(policy, last_policy)

    def scanned(self, value: tb.Vector, found: Found) -> None:
        """Record a scan of all nodes."""
        self._scan = None
        if not found.escapes.any():
            self._scan = _Scan(value.copy(), found.actions, found.gains > 0)

    def rescanned(self, found: Found) -> None:
        """Record a scan of the `doubtful` entries."""
        assert self._scan is not None
        self.scanned(self._scan.value, found)

    def doubtful(self, value: tb.Vector, actions: Actions) -> Mask | None:
        """The entries that need another scan, if the last one still speaks for the others."""
        scan = self._scan
        if scan is None or not (np.abs(value - scan.value) <= _SAME_VALUE * np.abs(value)).all():
            return None
        has_moved: Mask = (actions.points != scan.actions.points).any(axis=0)
        return scan.has_gained | has_moved


def has_grown(before: Actions, after: Actions) -> bool:
    """Whether the largest size of some control has grown by much."""
    rows = zip(before.points, after.points, strict=True)
    return any(largest(new) > _LARGE_GROWTH * largest(old) for old, new in rows)
