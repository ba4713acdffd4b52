"""From a decision process to a Bellman equation that has one finite solution, and back."""

from __future__ import annotations

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, best_rows, listing
from tensorbell_mdp._backward import solve_backward
from tensorbell_mdp._files import MDPFiles
from tensorbell_mdp._infinite import Verdict, forbidden_only, undiscounted
from tensorbell_mdp._model import MDP
from tensorbell_mdp._process import Process
from tensorbell_mdp._solution import MDPSolution


@frozen
class Reduce:
    """Settles the states of infinite value and merges free loops; the engine solves the rest."""

    def pose(self, model: MDP | MDPFiles) -> tb.PolicySet:
        model = _loaded(model)
        process = Process.of(model)
        stuck = np.diff(process.starts) == 0
        rest = process.select(np.isfinite(process.rewards), stuck)
        return rest.table(model._discount, model._pairs.excess)

    def solve(self, model: MDP | MDPFiles, engine: tb.Engine) -> MDPSolution:
        model = _loaded(model)
        for note in model._pairs.notes:
            engine.note(note)
        _note_dead_ends(model, engine)
        process = Process.of(model)
        if model.horizon is not None:
            return solve_backward(model, process, model.horizon.length, engine)
        if model._discount == 1:
            value, rows, bracket = _solve_rest(model, process, undiscounted(process, model), engine)
        elif (verdict := forbidden_only(process, model._discount)) is not None:
            value, rows, bracket = _solve_rest(model, process, verdict, engine)
        else:
            table = process.table(model._discount, model._pairs.excess, _head_start(process))
            found = engine.solve(table)
            value, rows, bracket = found.value, table.rows(found.policy), found.bracket
        actions = model._pairs.actions_of(process.source_of(rows))
        return MDPSolution(value + 0.0, actions, bracket, model._pairs)


def _loaded(model: MDP | MDPFiles) -> MDP:
    return model.loaded if isinstance(model, MDPFiles) else model


def _note_dead_ends(model: MDP, engine: tb.Engine) -> None:
    """A state without rows may be meant, but a misspelt name makes one too."""
    if (names := model._pairs.names) is not None:
        is_end = (np.diff(model._pairs.starts) == 0) & ~model._goal_states()
        if ends := listing([names[state] for state in np.flatnonzero(is_end).tolist()]):
            engine.note(f"There are no rows for {ends}, so the process ends there.")


def _head_start(process: Process) -> Indices:
    """Each state's best reward; where those say nothing, the shortest way to the best of all.

    News of a distant prize travels a few states in each iteration, so a policy that heads for it
    saves most of them. Among ties, it also keeps clear of policies that all but never end.
    """
    myopic = best_rows(process.rewards, process.starts, process.sense)
    best, moves = process.sign * process.rewards[myopic], process.moves
    top = myopic[richest := best.argmax()]
    is_haven = (moves.indices[moves.indptr[top] : moves.indptr[top + 1]] == richest).all()
    is_flat = np.count_nonzero(best == np.median(best)) > len(best) / 2
    if len(process.rewards) == len(best) or best.min() == best.max() or not (is_haven or is_flat):
        return myopic
    every = np.ones(len(process.rewards), np.bool_)
    prizes = process.rewards == process.rewards[top]
    if np.count_nonzero(best == best[richest]) > len(best) / 2 and process.ends.any():
        prizes = process.ends  # with no prize to head for, the quickest end is the surest start
    steered = process.steer(every, prizes)
    return np.where(steered < 0, myopic, steered)


def _ending(process: Process, start: Indices) -> Indices:
    """`start`, but the shortest way to an end wherever it would never reach one."""
    taken = np.zeros(len(process.rewards), np.bool_)
    taken[start] = True
    if (ends := process.steer(taken, taken & process.ends) >= 0).all():
        return start
    return np.where(ends, start, process.steer(np.ones_like(taken), process.ends))


def _solve_rest(
    model: MDP, process: Process, verdict: Verdict, engine: tb.Engine
) -> tuple[tb.Vector, Indices, tb.Bracket | None]:
    """Solve for the finite states, with each free loop as one state."""
    infinite = np.isinf(verdict.values)
    for states, reason in verdict.reasons:
        if states.any():
            names = [model._pairs.name(state) for state in np.flatnonzero(states)[:8]]
            more = f" and {states.sum() - 8:,} more" if states.sum() > 8 else ""
            engine.note(
                f"The value is {verdict.values[states][0]} at {listing(names)}{more}: {reason}."
            )
    free, merge = np.zeros_like(verdict.rows), np.arange(process.size)
    if model._discount == 1:
        free, merge = process.loops(verdict.rows & (process.rewards == 0))
    resting = process.having(free) & (model.goal is None)
    merged = process.select(verdict.rows & ~free, infinite | resting, merge)
    start = _head_start(merged)
    start = start if model._discount < 1 else _ending(merged, start)
    table = merged.table(model._discount, model._pairs.excess, start)
    try:
        found = engine.solve(table)
    except tb.NoSolutionError as error:
        raise tb.ConvergenceError(
            "A loop gains, or ends, so slowly that rounding hides it. "
            "Give a discount_factor below 1."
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
