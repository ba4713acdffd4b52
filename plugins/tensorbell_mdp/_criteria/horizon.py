"""A finite horizon, by backward induction: one Bellman update for each decision."""

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, require_memory
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process
from tensorbell_mdp._model.solution import MDPSolution

_BYTES_PER_ACTION = 24.0  # the schedule is held as a list, and then as an array
_MAX_TOTAL_REWARD = 1e305  # leaves room below overflow for the sums within an update
_UPDATE_ROUNDING = 16 * EPSILON  # of one update, relative to the values before and after it


def solve_finite_horizon(problem: DecisionProblem, engine: tb.Engine) -> MDPSolution:
    """Backward induction from the terminal values. Its only error is rounding."""
    assert problem.horizon is not None
    length = problem.horizon.length
    process = Process.of(problem)
    what = f"A policy for each of {length:,} decisions"
    require_memory(_BYTES_PER_ACTION * length * process.size, what, "Shorten the horizon.")

    worst = -process.sign * np.inf
    only_forbidden = process.without_rows()
    completed = process.completed() if only_forbidden.any() else process
    value = problem.terminal_values()
    if not length * largest(completed.rewards) + largest(value) < _MAX_TOTAL_REWARD:
        raise tb.InputError("The total reward could be too large for a double. Rescale it.")

    equation = completed.bellman_equation(problem)
    policies = engine.prepare(equation)
    policy: tb.Policy = np.zeros(process.size, np.int32)
    schedule = []  # from the last decision to the first
    error = 0.0
    for decision in range(length, 0, -1):
        # Infinite values enter through the rewards of the rows that may lead to them.
        infinite = np.isinf(value)
        next_value = np.where(infinite, 0, value)
        if problem.discount and infinite.any():
            risks_infinite = completed.transitions @ infinite.astype(np.float64) > 0
            policies = evolve(equation, rhs=np.where(risks_infinite, worst, completed.rewards))
        with np.errstate(invalid="ignore"):
            best = policies.best(next_value, policy)
        policy = best.policy
        value = np.where(only_forbidden, worst, next_value - best.residual)

        magnitude = largest(next_value) + largest(value[np.isfinite(value)])
        error = problem.discount * error + _UPDATE_ROUNDING * magnitude
        rows = equation.rows(policy)
        if completed is not process:
            rows = completed.source_of(rows)
        schedule.append(problem.pairs.actions_of(process.source_of(rows)))
        engine.stage = f"decision {decision} of {length}"
        engine.report(process.size, 0, 0, None)

    if np.isinf(value).any():
        engine.note(f"The value is {worst} where only forbidden actions are left, now or later.")
    schedule.reverse()
    value += 0.0  # turns -0.0 into 0.0
    enclosure = tb.Bracket(error, error)
    return MDPSolution(value, schedule[0], enclosure, problem.pairs, np.array(schedule))
