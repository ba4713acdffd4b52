"""Small decision processes solved in exact fractions, by trying every policy.

Nothing here is shared with the solver. Probabilities are dyadic, so that doubles hold them and
each row adds up to exactly 1.
"""

from fractions import Fraction
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    reward: Fraction
    moves: dict[int, Fraction]


def random_process(random, *, signs=(-1, 1), ending=True):
    """For each state, its rows. With `ending`, the last state has none."""
    size = int(random.integers(2, 6))
    decades = random.choice([0, 3, 12])
    rarest = random.choice([2, 20, 40])

    def reward():
        if random.random() < 0.25:
            return Fraction(0)
        digit = random.choice(signs) * random.integers(1, 6)
        return Fraction(float(digit * 10.0 ** random.integers(-decades, decades + 1)))

    def moves():
        count = min(random.integers(1, 4), size + ending)
        likely, *others = random.choice(size + ending, count, replace=False).tolist()
        powers = [2, rarest, int(random.integers(2, rarest + 1))]
        rare = {state: Fraction(1, 2 ** int(random.choice(powers))) for state in others}
        return {likely: Fraction(1) - sum(rare.values()), **rare}

    process = [[Row(reward(), moves()) for _ in range(random.integers(1, 4))] for _ in range(size)]
    return process + [[]] * ending


def as_pairs(process):
    """The transitions, rewards and states, as `MDP.from_pairs` takes them."""
    rows = [row for choices in process for row in choices]
    transitions = [[float(row.moves.get(j, 0)) for j in range(len(process))] for row in rows]
    states = [state for state, choices in enumerate(process) for _ in choices]
    return np.array(transitions), np.array([float(row.reward) for row in rows]), np.array(states)


def chains(process):
    """Each policy's row for each state, which is None where there is no row."""
    return product(*(choices or [None] for choices in process))


def chain_of(process, policy):
    return [rows[action] if rows else None for rows, action in zip(process, policy, strict=True)]


def with_rewards(chain, change):
    return [row and Row(change(row.reward), row.moves) for row in chain]


def reachable(chain):
    """For each state, the states that may follow it, and itself."""
    reached = [{state, *(row.moves if row else ())} for state, row in enumerate(chain)]
    for middle in range(len(chain)):
        for states in reached:
            if middle in states:
                states |= reached[middle]
    return reached


def recurrent_classes(chain):
    reached = reachable(chain)
    return {
        frozenset(states)
        for state, states in enumerate(reached)
        if chain[state] and all(state in reached[other] for other in states)
    }


def totals(chain, stops=(), discount=1):
    """The expected reward until one of `stops` or a state with no row, by Gauss-Jordan."""
    size = len(chain)
    system = [[Fraction(i == j) for j in range(size + 1)] for i in range(size)]
    for state, row in enumerate(chain):
        if row and state not in stops:
            system[state][size] = row.reward
            for following, probability in row.moves.items():
                system[state][following] -= discount * probability
    for k in range(size):
        system[k] = [entry / system[k][k] for entry in system[k]]
        for i in range(size):
            if i != k and (factor := system[i][k]):
                system[i] = [a - factor * b for a, b in zip(system[i], system[k], strict=True)]
    return [equation[size] for equation in system]


def expected(row, values, discount=1):
    return row.reward + discount * sum(p * values[j] for j, p in row.moves.items())


def gain(chain, states):
    """The mean reward of a recurrent class: that of one cycle, over the cycle's length."""
    first = min(states)
    stops = set(range(len(chain))) - states | {first}
    steps = with_rewards(chain, lambda _: Fraction(1))
    reward, length = (expected(rows[first], totals(rows, stops)) for rows in (chain, steps))
    return reward / length


def undiscounted_totals(chain, sign):
    """Total rewards, infinite where a loop that gains or loses may be reached.

    A loop that loses outweighs one that gains. One whose rewards cancel counts as losing.
    """
    classes = recurrent_classes(chain)
    values = totals(chain, set().union(*classes))
    reached = reachable(chain)
    earning = [states for states in classes if any(chain[state].reward for state in states)]
    outcomes = [(states, 1 if sign * gain(chain, states) > 0 else -1) for states in earning]
    for state in range(len(chain)):
        if met := [outcome for states, outcome in outcomes if states <= reached[state]]:
            values[state] = sign * min(met) * inf
    return values


def has_cancelling_loop(process, tolerance=Fraction(1, 10**13)):
    return any(
        abs(gain(chain, states)) < tolerance * gain(with_rewards(chain, abs), states)
        for chain in chains(process)
        for states in recurrent_classes(chain)
    )


def reach_probabilities(chain, reach, avoid):
    """The probability of entering `reach` before `avoid`."""
    entering = [
        Row(sum(row.moves.get(j, Fraction(0)) for j in reach), row.moves)
        if row and state not in reach | avoid
        else None
        for state, row in enumerate(chain)
    ]
    values = totals(entering, set().union(*recurrent_classes(entering)))
    return [Fraction(1) if state in reach else value for state, value in enumerate(values)]
