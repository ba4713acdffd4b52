"""A finite horizon: each decision is one pass for the best choices, with nothing to solve."""

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, require_memory
from tensorbell_mdp._model import MDP
from tensorbell_mdp._process import Process
from tensorbell_mdp._solution import MDPSolution


def solve_backward(model: MDP, process: Process, length: int, engine: tb.Engine) -> MDPSolution:
    what = f"A policy for each of {length:,} decisions"
    require_memory(24.0 * length * process.size, what, "Shorten the horizon.")
    worst, stuck = -process.sign * np.inf, np.diff(process.starts) == 0
    rest = process.select(np.isfinite(process.rewards), stuck) if stuck.any() else process
    value, error = model._terminal_values(), 0.0
    if not length * largest(rest.rewards) + largest(value) < 1e305:
        raise tb.InputError("The total reward could be too large for a double. Rescale it.")
    table = rest.table(model._discount, model._pairs.excess)
    policies, schedule = engine.prepare(table), []
    policy: tb.Policy = np.zeros(rest.size, np.int32)
    for done in range(length):
        finite = np.where(np.isinf(value), 0, value)
        if model._discount and np.isinf(value).any():
            doomed = rest.moves @ np.isinf(value).astype(np.float64) > 0
            policies = evolve(table, rhs=np.where(doomed, worst, rest.rewards))
        with np.errstate(invalid="ignore"):
            best = policies.best(finite, policy)
        value, policy = np.where(stuck, worst, finite - best.residual), best.policy
        rounding = 16 * EPSILON * (largest(finite) + largest(value[np.isfinite(value)]))
        error = model._discount * error + rounding
        rows = table.rows(policy) if rest is process else rest.source_of(table.rows(policy))
        schedule.append(model._pairs.actions_of(process.source_of(rows)))
        engine.stage = f"decision {length - done} of {length}"
        engine.report(rest.size, 0, 0, None)
    if np.isinf(value).any():
        engine.note(f"The value is {worst} where only forbidden actions are left, now or later.")
    bracket = tb.Bracket(error, error)
    return MDPSolution(value + 0.0, schedule[-1], bracket, model._pairs, np.array(schedule[::-1]))
