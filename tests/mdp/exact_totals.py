"""Small undiscounted processes of wild scales, solved over every policy in exact fractions."""

import itertools
from fractions import Fraction

import numpy as np


def wild_transitions(random, size, actions, targets):
    """Rows over `targets` states, with probabilities down to 2⁻⁴⁰ that add up to exactly 1."""
    moves = np.zeros((size * actions, targets))
    for row in moves:
        usual, *others = random.choice(targets, random.integers(1, 4))
        for other in others:
            row[other] += 2.0 ** -random.choice([2, 2, 3, random.integers(4, 41)])
        row[usual] += 1 - row.sum()
    return moves


def reaching(chain, marked):
    """The states of a square chain that may get to a marked one."""
    for _ in chain:
        marked = marked | (chain @ marked > 0)
    return marked


def totals(chain, rewards):
    """The solution of `x = rewards + chain @ x`, by Gauss-Jordan elimination."""
    size = len(rewards)
    rows = [
        [(i == j) - Fraction(chain[i, j]) for j in range(size)] + [Fraction(rewards[i])]
        for i in range(size)
    ]
    for k in range(size):
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i in range(size):
            if i != k:
                rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return np.array([row[-1] for row in rows], object)


def probabilities(moves, rows, goal):
    """Of getting to the column `goal`, from each state that has one of `rows`."""
    chain = moves[rows, : len(rows)]
    may_arrive = reaching(chain, moves[rows, goal] > 0)
    return totals(chain * may_arrive[:, None], moves[rows, goal])


def costs(moves, rewards, rows):
    """The total until the states with `rows` are left; infinite where they may never be."""
    size = len(rows)
    chain = moves[rows, :size]
    may_stay = reaching(chain, ~reaching(chain, moves[rows, size:].any(axis=1)))
    found = totals(chain * ~may_stay[:, None], rewards[rows])
    found[may_stay] = np.inf
    return found


def policies(size, actions):
    """The rows of every policy."""
    for choices in itertools.product(range(actions), repeat=size):
        yield actions * np.arange(size) + choices


def assert_encloses(solution, exact, scale, rtol=1e-9):
    """In each state that `exact` has: the value is enclosed, and tightly."""
    for state, value in enumerate(exact):
        if abs(value) == np.inf:
            assert solution.value[state] == value
            continue
        lower = Fraction(solution.lower[state])
        upper = Fraction(solution.upper[state])
        assert lower <= value <= upper
        assert upper - lower <= 2 * rtol * scale[state] + 1e-280
