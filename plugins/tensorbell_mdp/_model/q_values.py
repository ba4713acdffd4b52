"""Q-values: what each state-action pair is worth, if the solution's policy follows it."""

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import row_states, weighted_differences
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import worth_of_missing


def q_values(problem: DecisionProblem, value: tb.Vector, later: tb.Vector) -> tb.Vector:
    """`reward + discount * P later` for each pair, in the order of their states.

    `later` is the value of each state after one step. Where the objective ends the process no
    action is taken, so each open pair is worth what its state is.
    """
    pairs = problem.pairs
    worth = np.zeros(len(pairs.rewards))
    if problem.discount:  # without one, not even an infinite value counts
        worth = problem.discount * (pairs.transitions @ later)
    with np.errstate(invalid="ignore"):
        if problem.reach is None:
            worth += pairs.rewards
        else:
            np.minimum(worth, 1, out=worth)
        if pairs.ending is not None and problem.must_arrive:
            worth[pairs.ending > 0] += worth_of_missing(problem)
    worth[np.isnan(worth)] = problem.worst  # to risk the worse infinity is to get it
    states = row_states(pairs.starts)
    has_ended = problem.targets()[states]
    worth[has_ended] = value[states[has_ended]]
    worth[np.isinf(pairs.rewards)] = problem.worst
    return worth + 0.0  # turns -0.0 into 0.0


def relative_q_values(
    problem: DecisionProblem, lower: tb.Vector, gain: tb.Vector, upper: tb.Vector, bias: tb.Vector
) -> tb.Vector:
    """`reward - gain + P bias` for each pair, given bounds on the gain.

    A pair that leads to another gain earns more or less for ever, and so is worth an infinity.
    """
    pairs = problem.pairs
    states = row_states(pairs.starts)
    ending = 0.0 if pairs.ending is None else pairs.ending
    with np.errstate(invalid="ignore"):
        worth: tb.Vector = pairs.rewards - gain[states] + pairs.transitions @ bias
        least_fall = expected_fall(pairs.transitions, ending, lower[states], upper)
        greatest_fall = expected_fall(pairs.transitions, ending, upper[states], lower)
        worth[least_fall > 0] = -np.inf
        worth[greatest_fall < 0] = np.inf
    worth[np.isnan(worth) | np.isinf(pairs.rewards)] = problem.worst
    return worth + 0.0  # turns -0.0 into 0.0


def expected_fall(
    transitions: sparse.csr_array, ending: tb.Vector | float, own: tb.Vector, later: tb.Vector
) -> tb.Vector:
    """Each row's `own` value less the expectation of `later`, which is 0 after an end."""
    return weighted_differences(transitions, own, later) + ending * own
