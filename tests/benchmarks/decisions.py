"""Decision processes against QuantEcon, mdpsolver and Storm, to 1e-6 of the largest value."""

import multiprocessing
import signal
import sys
import time
from functools import partial

import numpy as np
import peers
from processes import garnet, maze, queue, savings, shuffled
from scipy import sparse
from scipy.sparse.linalg import spsolve
from timing import peak_bytes, report, seconds, without_numba

import tensorbell as tb
from tensorbell_mdp import MDP

MODELS = {"garnet": garnet, "maze": maze, "queue": queue, "savings": savings}
VARIANTS = {
    "garnet, discount 0.9": lambda: garnet(discount=0.9),
    "maze, shuffled, goal inside": lambda: shuffled(*maze(goal=(100, 170))),
    "maze, discount 0.98": lambda: maze(discount=0.98),
    "queue, shuffled": lambda: shuffled(*queue()),
    "queue, discount 0.99": lambda: queue(discount=0.99),
    "savings, shuffled, discount 0.99": lambda: shuffled(*savings(discount=0.99)),
}
RELEASE_1_SOLVES = 43  # what release 1.0 takes for `two_states` with NumPy alone, in its unit


def two_states():
    """The fixed cost of a solve. Its unit, too, is all overhead: `spsolve` with two unknowns."""
    moves = sparse.csr_array([[0.5, 0.5], [0.0, 1.0], [0.0, 1.0]])
    model = MDP.from_pairs(moves, [5, 10, -1], [0, 0, 1], discount_factor=0.95)
    matrix, rhs = sparse.csr_array([[2.0, -1.0], [-1.0, 2.0]]), np.ones(2)
    plain = without_numba()

    def unit():
        return spsolve(matrix, rhs)

    for name, parts in [("NumPy alone", {"registry": plain}), ("compiled", {"kernels": "numba"})]:
        job = partial(tb.solve, model, **parts)
        times = seconds(job, job, unit, unit, rounds=1000)  # the second of each finds warm caches
        what = f"A process of two states, {name}"
        report(what, times[1] / times[3], "spsolve", most=round(RELEASE_1_SOLVES / 3, 1))


def ours(moves, rewards, states, discount, rtol=1e-6):
    return tb.solve(
        MDP.from_pairs(moves, rewards, states, discount_factor=discount), rtol=rtol
    ).value


def reference(moves, rewards, states, discount):
    """A tight solution, proved by its Bellman residual in plain SciPy."""
    value = ours(moves, rewards, states, discount, rtol=1e-10)
    best = np.maximum.reduceat(
        rewards + discount * (moves @ value), np.searchsorted(states, np.arange(len(value)))
    )
    assert abs(best - value).max() / (1 - discount) <= 1e-8 * abs(value).max()
    return value


def timed(method, limit):
    """The time and values of a method, in a child process that is ended after `limit` seconds."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child():
        signal.setitimer(signal.ITIMER_REAL, limit)
        started = time.perf_counter()
        value = method()
        signal.setitimer(signal.ITIMER_REAL, 0)
        sender.send((time.perf_counter() - started, value))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        assert process.exitcode == -signal.SIGALRM, "a peer failed, which is no time-out"
        return None
    finally:
        process.join()


def compare(name, model):
    exact = reference(*model)
    scale = abs(exact).max()
    took = min(timed(lambda: ours(*model), 100)[0] for _ in range(2))  # just as the peers are
    notes, best = [f"ours {abs(ours(*model) - exact).max() / scale:.0e}"], np.inf
    for peer in (peers.quantecon, peers.storm, peers.mdpsolver):
        limit, runs = min(max(8 * took, 1), 1.5 * best), []
        for label, method in peer(*model, 1e-6 * scale, exact).items():
            if found := timed(method, limit):
                again = timed(method, limit) or found
                error = abs(found[1] - exact).max() / scale
                runs.append((error > 2e-6, min(found[0], again[0]), label, error))
        is_wrong, theirs, label, error = min(runs, default=(False, limit, "", 0))
        times = (
            f"{label} {theirs / took:.1f}×, {error:.0e}" if runs else f"over {limit / took:.1f}×"
        )
        notes.append(f"{peer.__name__} {times}")
        best = min(best, limit if is_wrong else theirs)
    report(f"{name} ({'; '.join(notes)})", best / took, "times faster", least=1.5)
    return best / took


def main():
    two_states()
    ratios, memory = [], []
    for name, build in MODELS.items():
        moves, rewards, states, _ = model = build()
        ratios.append(compare(name, model))
        given = sum(a.nbytes for a in (moves.data, moves.indices, moves.indptr, rewards, states))
        memory.append(peak_bytes(lambda model=model: ours(*model)) / given)
    report("Geometric mean of the four", np.prod(ratios) ** 0.25, "times faster", least=3)
    report("Extra peak memory, the most of the four", max(memory), "times the input", most=2)
    for name, build in VARIANTS.items() if "--four" not in sys.argv else ():
        compare(name, build())


if __name__ == "__main__":
    main()
