"""A savings model in product form, against modified policy iteration in plain NumPy."""

import numpy as np
from scipy.special import ndtr
from timing import peak_bytes, report, seconds

import tensorbell as tb
from tensorbell_mdp import MDP

DISCOUNT = 0.98
RTOL = 1e-6
SWEEPS = 30


def tauchen(count, persistence, volatility):
    """The levels and the transition matrix of an autoregression, over three deviations."""
    levels = np.linspace(-3, 3, count) * volatility / np.sqrt(1 - persistence**2)
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    return levels, np.diff(ndtr((edges - persistence * levels[:, None]) / volatility))


def savings(utility, wealths=150, incomes=100):
    wealth = np.linspace(0.01, 5, wealths)
    levels, shocks = tauchen(incomes, 0.9, 0.1)
    spent = 1.01 * wealth[:, None, None] + np.exp(levels)[:, None] - wealth
    with np.errstate(all="ignore"):
        return np.where(spent > 0, utility(spent), -np.inf), shocks


def plain(rewards, shocks):
    """It stops when MacQueen's bounds meet the tolerance in norm."""
    value = np.zeros(rewards.shape[:2])
    y = np.arange(len(shocks))
    future = DISCOUNT / (1 - DISCOUNT)
    while True:
        totals = rewards + DISCOUNT * shocks @ value.T
        policy = totals.argmax(axis=2)
        updated = np.take_along_axis(totals, policy[..., None], 2)[..., 0]
        change = updated - value
        middle = updated + future * (change.max() + change.min()) / 2
        if future * np.ptp(change) / 2 <= RTOL * np.abs(middle).max():
            return middle
        paid = np.take_along_axis(rewards, policy[..., None], 2)[..., 0]
        value = updated
        for _ in range(SWEEPS):
            value = paid + DISCOUNT * (value @ shocks.T)[policy, y]


def measure(name, rewards, shocks):
    def ours():
        return tb.solve(MDP.from_product(rewards, shocks, discount_factor=DISCOUNT), rtol=RTOL)

    expected = plain(rewards, shocks)
    assert np.abs(ours().value - expected).max() <= 2 * RTOL * np.abs(expected).max()
    own, peer = seconds(ours, lambda: plain(rewards, shocks))
    report(f"Savings, {name}, against plain NumPy", peer / own, "times faster", least=1.5)
    report("Its extra memory", peak_bytes(ours) / rewards.nbytes, "times the rewards", most=2)


if __name__ == "__main__":
    measure("risk aversion 2", *savings(lambda spent: -1 / spent))
    measure("log utility", *savings(np.log))
