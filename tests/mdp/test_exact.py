"""Small processes against every policy in exact fractions, state by state.

Rewards run from 1e-12 to 1e12, and probabilities down to 2^-40. `EXAMPLES` sets how many are tried.
"""

import os
from fractions import Fraction
from math import inf, isinf

import numpy as np
import pytest

import tensorbell as tb
from mdp import exact_oracle as oracle
from tensorbell_mdp import MDP

RTOL = 1e-9
UNDERFLOW_ALLOWANCE = 1e-200  # even an exact 0 may have an enclosure of some width
SEEDS = range(int(os.environ.get("EXAMPLES", "60")) // 5)

pytestmark = pytest.mark.parametrize("kernels", ["numpy", "numba"])


def best(sense, candidates):
    """The best value of each state, among the candidates' values."""
    choose = max if sense == "max" else min
    return [choose(values) for values in zip(*candidates, strict=True)]


def require_exact(found, exact, own, scales):
    """The value, the enclosure and the policy's `own` value, each against the state's scale."""
    for state, (value, scale) in enumerate(zip(exact, scales, strict=True)):
        if isinf(value):
            assert found.value[state] == own[state] == value, f"infinity at {state}"
            continue
        tolerance = RTOL * scale
        lower, upper = found.lower[state], found.upper[state]
        assert abs(found.value[state] - value) <= tolerance, f"value at {state}"
        assert abs(own[state] - value) <= 2 * tolerance, f"policy at {state}"
        assert float(lower) <= value <= float(upper), f"enclosure at {state}"
        if not upper - lower <= 2 * tolerance + UNDERFLOW_ALLOWANCE:
            notes = " ".join(found.record.notes)
            assert "less accuracy" in notes or "No error bound" in notes, f"width at {state}"


def require_best_policy(process, found, sense, worth):
    """Compare with every stationary policy, of which `worth` gives the values."""
    exact = best(sense, map(worth, oracle.chains(process)))
    chain = oracle.chain_of(process, found.policy)
    own = worth(chain)
    absolute = worth(oracle.with_rewards(chain, abs))
    require_exact(found, exact, own, list(map(abs, absolute)))


def solve(process, kernels, **objective):
    model = MDP.from_pairs(*oracle.as_pairs(process), **objective)
    return tb.solve(model, kernels=kernels, rtol=RTOL)


def draw(seed):
    """A generator, a process whose rewards have one sign or both, and a sense."""
    random = np.random.default_rng(seed)
    signs = [(1,), (-1,), (-1, 1), (-1, 1)][random.integers(4)]
    return random, oracle.random_process(random, signs=signs), str(random.choice(["min", "max"]))


def discounted(seed, kernels):
    random, process, sense = draw(seed)
    discount = float(random.choice([0.5, 0.9, 0.999, 1 - 2.0**-30]))
    found = solve(process, kernels, sense=sense, discount_factor=discount)
    require_best_policy(
        process, found, sense, lambda chain: oracle.totals(chain, discount=Fraction(discount))
    )


def total(seed, kernels):
    _, process, sense = draw(seed)
    if oracle.has_cancelling_loop(process):
        return  # its total may have no limit; graph/test_loops.py has such loops
    sign = 1 if sense == "max" else -1
    found = solve(process, kernels, sense=sense, discount_factor=1)
    require_best_policy(
        process, found, sense, lambda chain: oracle.undiscounted_totals(chain, sign)
    )


def total_to_a_goal(seed, kernels):
    random = np.random.default_rng(seed)
    process = oracle.random_process(random, signs=(1,))
    sense = str(random.choice(["min", "max"]))
    goal = len(process) - 1

    def worth(chain):
        values = oracle.undiscounted_totals(chain, 1)
        arrivals = oracle.reach_probabilities(chain, {goal}, set())
        return [v if p == 1 else inf for v, p in zip(values, arrivals, strict=True)]

    require_best_policy(process, solve(process, kernels, sense=sense, goal=goal), sense, worth)


def draw_targets(random, process):
    reach, avoid = random.choice(len(process), 2, replace=False).tolist()
    return {reach}, {avoid} if random.random() < 0.7 else set()


def reach_and_avoid(seed, kernels):
    random, process, sense = draw(seed)
    reach, avoid = draw_targets(random, process)
    found = solve(process, kernels, sense=sense, reach=list(reach), avoid=list(avoid) or None)
    require_best_policy(
        process, found, sense, lambda chain: oracle.reach_probabilities(chain, reach, avoid)
    )


def require_best_schedule(process, found, sense, terminal, discount=1):
    """Compare with backward induction. A state with no rows keeps its `terminal` value."""

    def step(chain, values):
        return [
            oracle.expected(row, values, discount) if row else end
            for row, end in zip(chain, terminal, strict=True)
        ]

    choose = max if sense == "max" else min
    exact = own = scales = terminal
    for policy in found.schedule[::-1]:
        exact = [
            choose((oracle.expected(row, exact, discount) for row in rows), default=end)
            for rows, end in zip(process, terminal, strict=True)
        ]
        chain = oracle.chain_of(process, policy)
        own = step(chain, own)
        scales = step(oracle.with_rewards(chain, abs), scales)
    require_exact(found, exact, own, scales)


def horizon(seed, kernels):
    random, process, sense = draw(seed)
    discount = float(random.choice([0.9, 1]))
    steps = int(random.integers(1, 12))
    found = solve(process, kernels, sense=sense, discount_factor=discount, horizon=steps)
    assert len(found.schedule) == steps
    require_best_schedule(process, found, sense, [0] * len(process), Fraction(discount))


def reach_within_a_horizon(seed, kernels):
    random, process, sense = draw(seed)
    reach, avoid = draw_targets(random, process)
    steps = int(random.integers(1, 12))
    found = solve(
        process, kernels, sense=sense, reach=list(reach), avoid=list(avoid) or None, horizon=steps
    )
    unpaid = [
        [] if state in reach | avoid else oracle.with_rewards(rows, lambda _: 0)
        for state, rows in enumerate(process)
    ]
    require_best_schedule(unpaid, found, sense, [int(s in reach) for s in range(len(process))])


@pytest.mark.parametrize(
    "check",
    [discounted, total, total_to_a_goal, reach_and_avoid, horizon, reach_within_a_horizon],
)
def test_against_exact_fractions(check, kernels):
    for seed in SEEDS:
        try:
            check(seed, kernels)
        except Exception as error:
            error.add_note(f"The seed is {seed}.")
            raise
