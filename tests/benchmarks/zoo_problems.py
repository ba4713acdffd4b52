"""The problems of the zoo: every model, over a range of sizes. Each entry builds its problem."""

import numpy as np
from processes import garnet, maze, queue, savings, shuffled
from scipy import sparse, stats

import tensorbell as tb
from tensorbell_hjb import Control, Diffusion, PowerTerm
from tensorbell_mdp import MDP
from tensorbell_tensors import Bellman


def _moves(successors, chances, size):
    count, width = successors.shape
    rows = np.repeat(np.arange(count), width)
    chances = np.broadcast_to(chances, successors.shape)
    places = rows.astype(np.int32), successors.astype(np.int32).ravel()
    return sparse.csr_array((chances.ravel(), places), (count, size))


def thin_garnet(size, actions=3, successors=2, discount=0.999):
    """So few random successors that the chain mixes slowly, and yet any LU fills in."""
    random, count = np.random.default_rng(0), actions * size
    targets = random.integers(0, size, (count, successors))
    moves = _moves(targets, random.dirichlet(np.ones(successors), count), size)
    return moves, random.random(count), np.arange(count) // actions, discount


def inventory(capacity, most_demand, discount=0.98):
    """Order up to any level at a fixed cost, and meet a binomial demand."""
    stock, level = np.triu_indices(capacity + 1)
    demand = np.arange(most_demand + 1)
    chances = stats.binom.pmf(demand, most_demand, 0.4)
    left = np.maximum(level[:, None] - demand, 0)
    sold = level - left @ chances
    rewards = sold - 0.2 * (level - stock) - 5.0 * (level > stock) - 0.01 * level
    return _moves(left, chances, capacity + 1), rewards, stock, discount


def job_search(wages, discount=0.99):
    """McCall's model with persistent offers and separations. Its rows are dense."""
    logs = np.linspace(-1.4, 1.4, wages)
    offers = stats.norm.pdf(logs, 0.9 * logs[:, None], 0.2)
    offers /= offers.sum(axis=1, keepdims=True)
    searching = np.hstack([offers, np.zeros((wages, wages))])
    working = np.hstack([0.05 * offers, 0.95 * np.eye(wages)])
    choices = np.stack([searching, working], axis=1).reshape(2 * wages, -1)
    rewards = np.r_[np.c_[np.ones(wages), np.exp(logs)].ravel(), np.exp(logs)]
    states = np.r_[np.arange(2 * wages) // 2, wages + np.arange(wages)]
    return sparse.csr_array(np.vstack([choices, working])), rewards, states, discount


def growth(size, discount=0.95):
    """Deterministic optimal growth: the action is the next capital."""
    capital = np.linspace(1e-6, 2, size)
    spent = capital[:, None] ** 0.65 - capital
    states, kept = np.nonzero(spent > 0)
    return _moves(kept[:, None], 1.0, size), np.log(spent[states, kept]), states, discount


def forest(ages, discount=0.96):
    """Wait and risk a fire, or cut. Every state leads to the first."""
    older = np.minimum(np.arange(ages) + 1, ages - 1)
    successors = np.zeros((2 * ages, 2), int)
    successors[::2, 1] = older
    rewards = np.tile([0.0, 1.0], ages)
    rewards[1] = 0
    rewards[-2:] = 4, 2
    return _moves(successors, [0.1, 0.9], ages), rewards, np.arange(2 * ages) // 2, discount


def tandem(side, discount=0.999):
    """Two queues in a row, and one server who chooses between them."""
    states = np.arange(2 * side**2) // 2
    first, second = np.divmod(states, side)
    arrival = np.where(first < side - 1, states + side, states)
    passed = np.where((first > 0) & (second < side - 1), states - side + 1, states)
    finished = np.where(second > 0, states - 1, states)
    served = np.where(np.arange(len(states)) % 2, finished, passed)
    moves = _moves(np.c_[arrival, served], [0.3, 0.7], side**2)
    return moves, -(1.5 * first + second), states, discount


def dense_random(size, actions=10, discount=0.95):
    """Every action may lead anywhere."""
    random, count = np.random.default_rng(0), actions * size
    moves = sparse.csr_array(random.dirichlet(np.ones(size), count))
    return moves, random.random(count), np.arange(count) // actions, discount


DISCOUNTED = {
    "garnet, 1,000 states": lambda: garnet(1000),
    "garnet, 20,000 states": lambda: garnet(20_000),
    "thin garnet, 900 states": lambda: thin_garnet(900),
    "thin garnet, 10,000 states": lambda: thin_garnet(10_000),
    "thin garnet, 200,000 states": lambda: thin_garnet(200_000),
    "dense random process, 400 states": lambda: dense_random(400),
    "inventory, 41 states": lambda: inventory(40, 20),
    "inventory, 301 states": lambda: inventory(300, 40),
    "job search, 100 states": lambda: job_search(50),
    "job search, 1,000 states": lambda: job_search(500),
    "growth, 500 states": lambda: growth(500),
    "growth, 2,000 states": lambda: growth(2000),
    "savings, 600 states": lambda: savings(300),
    "forest, 50 states": lambda: forest(50),
    "forest, 5,000 states": lambda: forest(5000),
    "grid world, 20²": lambda: maze(20, 0.99),
    "grid world, 50²": lambda: maze(50, 0.99),
    "grid world, 150², shuffled": lambda: shuffled(*maze(150)),
    "tandem queue, 100²": lambda: tandem(100),
    "queue, 5,000 states, shuffled": lambda: shuffled(*queue(5000)),
}


def process(moves, rewards, states, discount):
    return MDP.from_pairs(moves, rewards, states, discount_factor=discount)


def _undiscounted(arrays, **objective):
    return MDP.from_pairs(*arrays[:3], **objective)


def _equation(rows, others, weights, dominance):
    """Order 3: each row's `weights` are on the products of two `others`."""
    size = rows.max() + 1
    own = np.arange(size)
    indices = np.hstack([[rows, *others], [own] * 3])
    values = np.r_[-weights, dominance * np.bincount(rows, weights)]
    tensor = sparse.coo_array((values, indices), (size,) * 3)
    return Bellman([tensor], [np.random.default_rng(0).random(size) + 0.1])


def lattice(*shape):
    """Each node is coupled to its neighbours, and dominant by a ten-thousandth."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    lower = np.concatenate([np.delete(nodes, -1, axis).ravel() for axis in range(len(shape))])
    upper = np.concatenate([np.delete(nodes, 0, axis).ravel() for axis in range(len(shape))])
    rows = np.r_[lower, upper]
    return _equation(rows, [rows, np.r_[upper, lower]], np.ones(len(rows)), 1.0001)


def scattered(size, entries=5):
    random = np.random.default_rng(0)
    rows = np.repeat(np.arange(size), entries)
    others = random.integers(size, size=(2, len(rows)))
    return _equation(rows, others, random.random(len(rows)), 1.01)


def _example(name, **discretization):
    settings = {f"discretization.{key}": value for key, value in discretization.items()}
    return tb.load(tb.Registry.installed().examples.get(name), settings)


def _on_grid(model, intervals):
    return tb.Problem(model, {"discretization": {"intervals": intervals}})


def double_integrator():
    """The least time to bring a cart to rest at 0. There is no volatility."""
    return Diffusion(
        domain={"x": (-1, 1), "y": (-1, 1)},
        sense="min",
        controls={"u": Control(values=(-1, 0, 1))},
        drift={"x": "y", "y": "u"},
        reward=1,
        stopping="where(abs(x) + abs(y) < 1e-9, 0, 100)",
        boundary=100,
    )


def regulator(variables, volatility):
    """A chain of integrators with a quadratic cost."""
    return Diffusion(
        domain=dict.fromkeys(variables, (-2, 2)),
        sense="min",
        controls={"u": Control(values=(-1, -0.5, 0, 0.5, 1))},
        volatility=dict.fromkeys(variables, volatility),
        drift=dict(zip(variables, [*variables[1:], "u"], strict=True)),
        discount_rate=0.1,
        reward=" + ".join(f"{name}^2" for name in [*variables, "u"]),
        boundary={"slope": 0},
    )


def cube():
    return Diffusion(
        domain=dict.fromkeys("xyz", (0, 1)),
        controls={"a": Control(values=(-1, 1))},
        volatility=dict.fromkeys("xyz", 1),
        drift={"x": "a"},
        discount_rate=1,
        power=PowerTerm("20 * (1 + sin(5 * x * y)^2)", -1),
        boundary="2 + x * y",
    )


OTHERS = {
    "queue to empty, 100,000 states": lambda: _undiscounted(queue(), goal=0),
    "queue, average cost, 5,000 states": lambda: _undiscounted(queue(5000), criterion="average"),
    "tandem queue to empty, 60²": lambda: _undiscounted(tandem(60), goal=0),
    "thin garnet, average, 5,000 states": lambda: _undiscounted(
        thin_garnet(5000), criterion="average"
    ),
    "order-3 lattice, 61²": lambda: lattice(61, 61),
    "order-3 lattice, 301²": lambda: lattice(301, 301),
    "order-3 lattice, 15³": lambda: lattice(15, 15, 15),
    "order-3 lattice, 41³": lambda: lattice(41, 41, 41),
    "order-3 strip, 8 × 2,000": lambda: lattice(8, 2000),
    "scattered tensor, 200 rows": lambda: scattered(200),
    "scattered tensor, 1,000 rows": lambda: scattered(1000),
    "scattered tensor, 1,001 rows": lambda: scattered(1001),
    "scattered tensor, 30,000 rows": lambda: scattered(30_000),
    "paper-1, 65,536 intervals": lambda: _example("paper-1", intervals=65_536),
    "regimes, 4,000 intervals": lambda: _example("regimes", intervals=4000),
    "exchange-rate": lambda: _example("exchange-rate"),
    "merton-jumps, 20 steps": lambda: _example("merton-jumps", steps=20),
    "heston": lambda: _example("heston"),
    "production, 40²": lambda: _example("production", intervals=40),
    "production, 96²": lambda: _example("production", intervals=96),
    "obstacle, 80²": lambda: _example("obstacle"),
    "double integrator, 160²": lambda: _on_grid(double_integrator(), 160),
    "regulator, low volatility, 200²": lambda: _on_grid(regulator("xy", 0.05), 200),
    "regulator, no volatility, 24³": lambda: _on_grid(regulator("xyz", 0), 24),
    "diffusion with a power, 12³": lambda: _on_grid(cube(), 12),
    "diffusion with a power, 40³": lambda: _on_grid(cube(), 40),
}
