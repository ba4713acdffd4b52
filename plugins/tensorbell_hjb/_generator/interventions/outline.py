"""Every intervention as a row that `check` can examine, and a cycle among them if there is one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Finding, Outline, peel, require_memory
from tensorbell_hjb._generator.interventions.aiming import Aim, aimed, steered_variables
from tensorbell_hjb._generator.interventions.cycles import describe_cycle, shortest_cycle
from tensorbell_hjb._generator.interventions.equation import with_rows
from tensorbell_hjb._generator.interventions.offers import Decisions, Offers, Rows
from tensorbell_hjb._generator.interventions.outcomes import Entries
from tensorbell_tensors import ControlProduct

_SHARES = np.linspace(0, 1, 5)  # of a continuous control's range
_BYTES_PER_ROW = 400.0
_SAMPLED = "Continuous controls were only sampled, so a policy that fails may have been missed."
_CONSEQUENCE = "`solve` evaluates no such policy, and needs only that no cycle gains."


def outline_of(going_on: ControlProduct, offers: Offers, scale: tb.Vector) -> Outline:
    """The choices of `going_on`, and beside them the interventions, with rows of this `scale`."""
    samples = list(_samples(offers))
    rows = [offers.rows(decisions) for decisions in samples]
    findings = {"cycle": _cycle(offers, samples, rows)}
    if findings["cycle"].data is None and (offers.columns > 1 or offers.model.ranges):
        findings["cycle"] = Finding(None, [*findings["cycle"].lines, _SAMPLED])
    closed = evolve(going_on.equation(going_on.first()), rhs=np.full(going_on.size, np.inf))
    return Outline(going_on, (with_rows(closed, each, scale) for each in rows), findings)


def _samples(offers: Offers) -> Iterator[Decisions]:
    """Each choice at all the nodes where it is allowed, with samples of its continuous controls."""
    nodes = np.flatnonzero(offers.is_open)
    for item, first in zip(offers.interventions, offers.first_choices, strict=False):
        count = item.combinations * len(_SHARES) ** len(item.ranges) * len(nodes)
        require_memory(
            _BYTES_PER_ROW * count, f"Every choice of {item.key}", "Use fewer intervals."
        )
        for combination in range(item.combinations):
            entries = offers.entries(item, nodes, np.full(len(nodes), combination))
            for points in _trials(entries):
                is_allowed = np.isfinite(entries.outcome(list(points)).reward)
                decisions = offers.none()
                decisions[nodes[is_allowed], 0] = first + combination
                decisions[nodes, 1 : 1 + len(points)] = points.T
                yield decisions


def _trials(entries: Entries) -> Iterator[tb.Vector]:
    """A mesh over the ranges, and then the controls that come nearest to not moving at all."""
    lower, upper = entries.ends()
    width = max(upper - lower for lower, upper in entries.model.domain.values())
    start = np.where(np.isfinite(lower), lower, np.minimum(upper, width) - 2 * width)
    end = np.where(np.isfinite(upper), upper, np.maximum(start, 0) + width)
    for shares in itertools.product(_SHARES, repeat=len(lower)):
        yield entries.within_ranges(start + np.reshape(shares, (-1, 1)) * (end - start))
    steered = steered_variables(entries)
    if steered:
        points = list(start)
        for control, name in steered.items():
            aim = Aim(control, name, lower[control], upper[control])
            points[control] = aimed(entries, aim, points, np.asarray(entries.scope[name]))
        yield entries.within_ranges(np.array(points))


def _cycle(offers: Offers, samples: Sequence[Decisions], rows: Sequence[Rows]) -> Finding:
    """Look for nodes that can keep intervening among themselves; by moves, if that is possible."""
    size = offers.grid.size
    graph = sparse.csr_array(sparse.vstack([each.graph(size)[each.nodes] for each in rows]))
    nodes = np.concatenate([each.nodes for each in rows])
    sample = np.repeat(np.arange(len(rows)), [len(each.nodes) for each in rows])
    moves = np.diff(graph.indptr) > 0
    is_endless = peel(graph, nodes, moves)
    if not is_endless.any():
        is_endless = ~moves
    if not is_endless.any():
        return Finding(None, ["Every chain of impulses and pushes ends."])

    trapped, firsts = np.unique(nodes[is_endless], return_index=True)
    decisions = offers.none()
    decisions[trapped] = np.array(samples)[sample[is_endless][firsts], trapped]
    cycle = shortest_cycle(offers.rows(decisions).graph(size), decisions[:, 0] != 0)
    description = describe_cycle(offers, decisions, cycle)
    lines = [f"A policy that is not w.c.d.d. goes round in no time: {description}.", _CONSEQUENCE]
    return Finding({"rows": cycle, "description": description}, lines)
