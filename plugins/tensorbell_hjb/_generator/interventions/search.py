"""The best values of an impulse's continuous controls, in time and memory linear in the nodes.

A few entries, the scouts, try every node that their controls can reach. Each entry then tries the
targets of the scouts nearest to it, scans its own range sparsely, and climbs every peak that these
show. So a peak that is narrow is still found, if it is the best one for some scout nearby.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask
from tensorbell_hjb._generator.interventions.aiming import Aim, aimed, steered_variables
from tensorbell_hjb._generator.interventions.outcomes import Entries, Outcome
from tensorbell_hjb._grid.cells import midpoints
from tensorbell_hjb._model.payoffs import InfiniteValueError
from tensorbell_hjb._search.line import Line
from tensorbell_hjb._search.scan import SPARSE, maximise
from tensorbell_hjb._search.surface import Surface

_SCOUTING = 16  # the scouts' trials, for each entry
_NEAREST_SCOUTS = np.array([[-1], [0], [1], [2]])
_MOST_SWEEPS = 8  # over several controls, one at a time
_CLEAR_GAIN = 1000.0  # in tolerances


@frozen(eq=False)
class Gains:
    """The `Objective` of an impulse: what it gains over a `value`, whichever the sense."""

    entries: Entries
    value: tb.Vector
    tolerance: tb.Vector

    def heights(self, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        """A move within its own cell counts only if it clearly gains.

        As such a move shrinks, its gain tends to that of doing nothing. So with no fixed cost it
        would tie with continuing everywhere, and no supersolution could be strict.
        """
        outcome = self.entries.outcome(arguments)
        gain = self.of(outcome)
        stays = outcome.share_staying(self.entries.nodes) > 0
        return np.where(stays & ~self.is_clear(gain), -np.inf, gain)

    def of(self, outcome: Outcome) -> tb.Vector:
        """The gain of any outcome."""
        surplus = outcome.surplus(self.value, self.entries.nodes)
        return surplus if self.entries.model.sense == "max" else -surplus

    def is_clear(self, gain: tb.Vector) -> Mask:
        """Whether a gain is far beyond rounding."""
        return gain > _CLEAR_GAIN * self.tolerance

    def switches(self, axis: int, /) -> Sequence[int]:
        """None: its kinks lie on the nodes, and `search` names them itself."""
        return ()

    def switch(self, number: int, arguments: Sequence[tb.Vector], /) -> tb.Vector:
        raise IndexError(number)

    def subset(self, entries: Indices, /) -> Gains:
        return Gains(self.entries.subset(entries), self.value, self.tolerance.take(entries))


@np.errstate(all="ignore")
def search(gains: Gains, start: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
    """The best controls of each entry, with a row for each control; and their gains.

    `start` lies in the ranges. Entries that are near in the list should be alike.
    """
    entries = gains.entries
    steered = steered_variables(entries)
    domain = entries.model.domain
    widths = {control: domain[name][1] - domain[name][0] for control, name in steered.items()}
    units = [widths.get(control, 1.0) for control in range(len(start))]
    whole = Surface(gains, *entries.ends(), units, gains.tolerance)
    borrowed = _borrowed_targets(gains, whole, steered, start)
    points = start.copy()
    if len(points) > 1 and steered:
        points = _best_start(gains, whole, steered, points, borrowed)

    heights = np.empty(points.shape[1])
    active = np.arange(len(heights))
    for _ in range(_MOST_SWEEPS if len(points) > 1 else 1):
        surface = whole.subset(active)
        part = entries.subset(active)
        has_gained = np.zeros(len(active), np.bool_)
        for control in range(len(points)):
            present = points[:, active]
            line = surface.line(present, control, with_kinks=False)
            if control in steered:
                aim = Aim(control, steered[control], line.lower, line.upper)
                line = _with_kinks(line, part, aim, present, borrowed[control][:, active])
            maxima = maximise(line, present[control], SPARSE)
            if maxima.escapes.any():
                raise _no_maximum(part, control, int(np.flatnonzero(maxima.escapes)[0]))
            points[control, active] = maxima.points
            heights[active] = maxima.heights
            has_gained |= maxima.gains > line.tolerance
        active = active[has_gained]
        if not len(active):
            break
    _fall_back_on_ends(gains, whole, points, heights)
    return points, heights


def _aimed_together(
    entries: Entries,
    surface: Surface,
    steered: dict[int, str],
    points: tb.Vector,
    targets: dict[int, tb.Vector],
) -> list[tb.Vector]:
    """Every control's trials, where those that steer aim at rows of `targets`."""
    arguments = list(points[:, None])
    for control, name in steered.items():
        aim = Aim(control, name, surface.lower[control], surface.upper[control])
        arguments[control] = aimed(entries, aim, arguments, targets[control])
    return list(np.broadcast_arrays(*arguments))


def _borrowed_targets(
    gains: Gains, surface: Surface, steered: dict[int, str], start: tb.Vector
) -> dict[int, tb.Vector]:
    """For each control that steers, rows of the coordinates at which nearby scouts best aim."""
    if not steered:
        return {}
    count = start.shape[1]
    mesh = np.meshgrid(*(gains.entries.grid.axes[name] for name in steered.values()))
    targets = {control: nodes.reshape(-1, 1) for control, nodes in zip(steered, mesh, strict=True)}
    stride = math.ceil(mesh[0].size / _SCOUTING)
    scouts = np.unique(np.append(np.arange(0, count, stride), count - 1))
    scouting = gains.subset(scouts)
    trials = _aimed_together(
        scouting.entries, surface.subset(scouts), steered, start[:, scouts], targets
    )
    best = scouting.heights(trials).argmax(axis=0)
    nearest = np.clip(np.arange(count) // stride + _NEAREST_SCOUTS, 0, len(scouts) - 1)
    return {control: nodes.take(best)[nearest] for control, nodes in targets.items()}


def _best_start(
    gains: Gains,
    surface: Surface,
    steered: dict[int, str],
    points: tb.Vector,
    borrowed: dict[int, tb.Vector],
) -> tb.Vector:
    """With several controls, only a change of all together may reach a scout's target."""
    trials = np.array(_aimed_together(gains.entries, surface, steered, points, borrowed))
    trials = np.concatenate([points[:, None], trials], axis=1)
    best = gains.heights(list(trials)).argmax(axis=0)
    return trials[:, best, np.arange(len(best))]


def _with_kinks(
    line: Line, entries: Entries, aim: Aim, points: tb.Vector, borrowed: tb.Vector
) -> Line:
    """Name the kinks where a peak is likely: at scouts' targets, next nodes, and the sides."""
    nodes = entries.grid.axes[aim.variable]
    own = nodes.searchsorted(entries.scope[aim.variable])
    reached = entries.intervention.motion[aim.variable](entries.given(list(points)))
    present = midpoints(nodes).searchsorted(np.broadcast_to(reached, own.shape))
    indices = [present, own - 1, own + 1]
    if line.open_ends:
        indices += [np.zeros_like(own), np.full_like(own, len(nodes))]
    coordinates = np.vstack([borrowed, nodes.take(indices, mode="clip")])
    kinks = np.sort(aimed(entries, aim, list(points[:, None]), coordinates), axis=0)
    # Most scouts agree, and each row costs a trial at every entry.
    kinks[1:][kinks[1:] == kinks[:-1]] = np.nan
    kinks.sort(axis=0)
    return evolve(line, kinks=kinks[~np.isnan(kinks).all(axis=1)])


def _fall_back_on_ends(
    gains: Gains, surface: Surface, points: tb.Vector, heights: tb.Vector
) -> None:
    """Where no value leaves the entry's own cell, take an end that moves at all; in place."""
    lacking = np.flatnonzero(heights == -np.inf)
    if not len(lacking):
        return
    part = gains.subset(lacking)
    for ends in (surface.lower[:, lacking], surface.upper[:, lacking]):
        outcome = part.entries.outcome(list(ends))
        gain = part.of(outcome)
        moves = outcome.share_staying(part.entries.nodes) < 1
        is_better = moves & np.isfinite(ends).all(axis=0) & (gain > heights[lacking])
        points[:, lacking[is_better]] = ends[:, is_better]
        heights[lacking[is_better]] = gain[is_better]


def _no_maximum(entries: Entries, control: int, entry: int) -> InfiniteValueError:
    intervention = entries.intervention
    name = list(intervention.ranges)[control]
    return InfiniteValueError(
        f"There is no solution: at {entries.grid.describe(entries.nodes[entry])}, the impulse "
        f"{intervention.key} keeps improving as {name} grows without limit. Give "
        f"{intervention.key}.controls.{name} both its ends."
    )
