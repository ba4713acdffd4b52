"""Independent ways to the answer, which share no code with the product."""

import itertools
import re
import sys
from pathlib import Path

import numpy as np
from scipy.special import factorial, ndtr

import tensorbell as tb

ROOT = Path(__file__).parents[1]


def example(name, **overrides):
    """A bundled problem. `a__b=1` overrides the key a.b."""
    path = tb.Registry.installed().examples.get(name)
    return tb.load(path, {key.replace("__", "."): value for key, value in overrides.items()})


def contract(tensor, x):
    while tensor.ndim > 1:
        tensor = tensor @ x
    return tensor


def diagonal_of(tensor):
    return (np.arange(len(tensor)),) * tensor.ndim


def z_tensor(random, order, size, slack, density=0.5):
    """A dense Z-tensor with small whole entries, whose rows add up to `slack`."""
    shape = (size,) * order
    tensor = (
        -random.integers(1, 4, shape)
        * (random.random(shape) < density * 3 / size ** (order - 1))
        * 1.0
    )
    tensor[diagonal_of(tensor)] = 0
    tensor[diagonal_of(tensor)] = slack - contract(tensor, np.ones(size))
    return tensor


def jacobi(tensor, rhs, lower_order=()):
    """The largest solution, by the monotone fixed point from far above."""
    diagonal, coupling = tensor[diagonal_of(tensor)], -tensor.copy()
    coupling[diagonal_of(tensor)] = 0
    x = np.full(len(rhs), 1e3)
    for _ in range(200_000):
        source = rhs + contract(coupling, x) + sum(contract(term, x) for term in lower_order)
        x, last = (source / diagonal) ** (1 / (tensor.ndim - 1)), x
        if np.allclose(x, last, rtol=1e-15, atol=1e-30):
            return x
    raise AssertionError("the oracle did not converge")


def every_policy(choices):
    """Each way of taking every state's row from one of the arrays in `choices`."""
    stacked = np.array(choices)
    states = np.arange(stacked.shape[1])
    for policy in itertools.product(range(len(choices)), repeat=len(states)):
        yield stacked[policy, states]


def orders(errors):
    """The observed orders of convergence, for errors on grids that double."""
    errors = np.abs(errors)
    return np.log2(errors[:-1] / errors[1:])


def blocks(page):
    """A page's code blocks, each with its language and the file that the line above it names."""
    pattern = r"(?:^`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


# The command in a process of its own. A shell's background jobs inherit an ignored Ctrl-C.
COMMAND = [
    sys.executable,
    "-c",
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "from tensorbell._cli.main import main; main()",
]


def merton_series(rate=0.1, mean=-0.9, length=0.25):
    """The put of the example with jumps, at the money: a Black-Scholes price for each count."""
    count = np.arange(40)
    growth = (0.05 - rate * np.expm1(mean + 0.10125)) * length + count * (mean + 0.10125)
    deviation = np.sqrt(0.15**2 * length + count * 0.45**2)
    d = growth / deviation + deviation / 2
    puts = 100 * (ndtr(deviation - d) - np.exp(growth) * ndtr(-d))
    chances = np.exp(-rate * length) * (rate * length) ** count / factorial(count)
    return np.exp(-0.05 * length) * chances @ puts
