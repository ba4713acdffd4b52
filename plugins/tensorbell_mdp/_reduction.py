"""From a decision process to a Bellman equation that has one finite solution, and back."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest, listing, require_memory
from tensorbell_mdp._files import MDPFiles
from tensorbell_mdp._infinite import Verdict, forbidden_only, undiscounted
from tensorbell_mdp._model import MDP, Horizon
from tensorbell_mdp._process import Process
from tensorbell_mdp._solution import MDPSolution


@frozen
class Reduce:
    """Settles the states of infinite value and merges free loops; the engine solves the rest."""

    def pose(self, model: MDP | MDPFiles) -> tb.PolicySet:
        model = _loaded(model)
        process = Process.of(model)
        stuck = np.diff(process.starts) == 0
        return process.select(np.isfinite(process.rewards), stuck).table(
            model.discount, model.pairs.excess
        )

    def solve(self, model: MDP | MDPFiles, engine: tb.Engine) -> MDPSolution:
        model = _loaded(model)
        for note in model.pairs.notes:
            engine.note(note)
        process = Process.of(model)
        if model.horizon is not None:
            return _backward(model, process, engine)
        verdict = (
            undiscounted(process, model)
            if model.discount == 1
            else forbidden_only(process, model.discount)
        )
        if verdict is None:
            table = process.table(model.discount, model.pairs.excess, _head_start(process))
            found = engine.solve(table)
            value, rows, bracket = found.value, table.rows(found.policy), found.bracket
        else:
            value, rows, bracket = _solve_rest(model, process, verdict, engine)
        return MDPSolution(
            value + 0.0, model.pairs.actions_of(process.source_of(rows)), bracket, model.pairs
        )


def _loaded(model: MDP | MDPFiles) -> MDP:
    return model.loaded if isinstance(model, MDPFiles) else model


def _head_start(process: Process) -> Indices:
    """Each state's best reward; where those say nothing, the shortest way to the best of all.

    News of a distant prize travels a few states in each iteration, so a policy that heads for it
    saves most of them.
    """
    gains, starts = process.rewards if process.sign > 0 else -process.rewards, process.starts[:-1]
    best = np.maximum.reduceat(gains, starts)
    attained = np.flatnonzero(gains == np.repeat(best, np.diff(process.starts)))
    myopic = (
        attained if len(attained) == len(starts) else attained[np.searchsorted(attained, starts)]
    )
    top = myopic[best.argmax()]
    successors = process.moves.indices[process.moves.indptr[top] : process.moves.indptr[top + 1]]
    is_haven = (successors == best.argmax()).all()
    is_flat = np.count_nonzero(best == np.median(best)) > len(best) / 2
    if len(gains) == len(best) or best.min() == best.max() or not (is_haven or is_flat):
        return myopic
    steered = process.steer(np.ones(len(gains), np.bool_), gains == best.max())
    return np.where(steered < 0, myopic, steered)


def _ending(process: Process, start: Indices) -> Indices:
    """`start`, but the shortest way to an end wherever it would never reach one."""
    taken = np.zeros(len(process.rewards), np.bool_)
    taken[start] = True
    ends = process.steer(taken, taken & process.ends) >= 0
    return (
        start
        if ends.all()
        else np.where(ends, start, process.steer(np.ones_like(taken), process.ends))
    )


def _solve_rest(
    model: MDP, process: Process, verdict: Verdict, engine: tb.Engine
) -> tuple[tb.Vector, Indices, tb.Bracket | None]:
    """Solve for the finite states, with each free loop as one state."""
    infinite = np.isinf(verdict.values)
    for states, reason in verdict.reasons:
        if states.any():
            names = [model.pairs.name(state) for state in np.flatnonzero(states)[:8]]
            more = f" and {states.sum() - 8:,} more" if states.sum() > 8 else ""
            engine.note(
                f"The value is {verdict.values[states][0]} at {listing(names)}{more}: {reason}."
            )
    free, merge = np.zeros_like(verdict.rows), np.arange(process.size)
    if model.discount == 1:
        free, merge = process.loops(verdict.rows & (process.rewards == 0))
    resting = process.having(free) & (model.goal is None)
    merged = process.select(verdict.rows & ~free, infinite | resting, merge)
    start = _head_start(merged)
    table = merged.table(
        model.discount, model.pairs.excess, start if model.discount < 1 else _ending(merged, start)
    )
    try:
        found = engine.solve(table)
    except tb.NoSolutionError as error:
        raise tb.ConvergenceError(
            "A loop gains, or ends, so slowly that rounding hides it. Give a discount_factor below "
            "1."
        ) from error
    value = np.where(infinite, verdict.values, found.value[merge])
    verdict.require_limit(model, value)

    # Within a free loop, go to the state whose row leaves it; if none does, stay.
    chosen = merged.source_of(table.rows(found.policy))
    leaving = np.zeros_like(free)
    leaving[chosen[chosen >= 0]] = True
    rows = np.where(infinite, verdict.choices, process.steer(free, leaving))
    rows = np.where(rows < 0, process.steer(free, free), rows)
    bracket = found.bracket
    if bracket is not None:
        below, above = (
            s if isinstance(s, float) else s[merge] for s in (bracket.below, bracket.above)
        )
        bracket = tb.Bracket(below, above)
    return value, rows, bracket


def _backward(model: MDP, process: Process, engine: tb.Engine) -> MDPSolution:
    """A finite horizon: each decision is one pass for the best choices, with nothing to solve."""
    length = (
        model.horizon.length
        if isinstance(model.horizon, Horizon)
        else Horizon(model.horizon or 0).length
    )
    require_memory(
        24.0 * length * process.size,
        f"A policy for each of {length:,} decisions",
        "Shorten the horizon.",
    )
    worst, stuck = -process.sign * np.inf, np.diff(process.starts) == 0
    rest = (
        process.select(np.ones(len(process.rewards), np.bool_), stuck) if stuck.any() else process
    )
    value, error = model.terminal_values(), 0.0
    if not length * largest(rest.rewards) + largest(value) < 1e305:
        raise tb.InputError(
            "The total reward could be too large for a double. Rescale the rewards."
        )
    table = rest.table(model.discount, model.pairs.excess)
    policies, schedule = engine.prepare(table), []
    policy: tb.Policy = np.zeros(rest.size, np.int32)
    for done in range(length):
        finite = np.where(np.isinf(value), 0, value)
        if model.discount and np.isinf(value).any():
            doomed = rest.moves @ np.isinf(value).astype(np.float64) > 0
            policies = evolve(table, rhs=np.where(doomed, worst, rest.rewards))
        with np.errstate(invalid="ignore"):
            best = policies.best(finite, policy)
        value, policy = np.where(stuck, worst, finite - best.residual), best.policy
        error = model.discount * error + 16 * EPSILON * (
            largest(finite) + largest(value[np.isfinite(value)])
        )
        rows = table.rows(policy)
        schedule.append(
            model.pairs.actions_of(
                process.source_of(rows if rest is process else rest.source_of(rows))
            )
        )
        engine.stage = f"decision {length - done} of {length}"
        engine.report(rest.size, 0, 0, None)
    if np.isinf(value).any():
        engine.note(f"The value is {worst} where only forbidden actions are left, now or later.")
    return MDPSolution(
        value + 0.0, schedule[-1], tb.Bracket(error, error), model.pairs, np.array(schedule[::-1])
    )
