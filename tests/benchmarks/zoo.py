"""`auto` against the best named linear solver, and against QuantEcon, on many kinds of problem.

Any arguments are words, of which a problem's name must have one. A named solver brings the engine's
policy iteration with it, so where a model has a method of its own, `auto` can be far ahead.
"""

import multiprocessing
import signal
import sys
import time

import numpy as np
import peers
import zoo_problems as zoo
from timing import report

import tensorbell as tb

NAMED = {
    **{name: name for name in tb.Registry.installed().linear_solvers.names()},
    "sweeps, unordered": {"name": "sweeps", "ordered": False},
}
RTOL = 1e-6  # for discounted processes, as in the comparisons of `decisions.py`
REPEAT_FOR = 0.3  # seconds, within which a job is run again for its best time
MOST_RUNS = 8
GRACE = 0.05  # seconds, for the page faults of a new process
SLOW_FOR_QUANTECON = 5e-3  # seconds, from which its speed is a target


def timed(job, limit):
    """A job's best time and its values, in a child process. None if it fails or passes `limit`."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child():
        times = []
        while len(times) < MOST_RUNS and sum(times) < REPEAT_FOR:
            signal.setitimer(signal.ITIMER_REAL, 1.2 * limit + GRACE)
            started = time.perf_counter()
            try:
                value = job()
            except tb.TensorbellError:  # the solver is not for this problem
                return
            times.append(time.perf_counter() - started)
        signal.setitimer(signal.ITIMER_REAL, 0)
        sender.send((min(times), value))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        process.join()
        assert process.exitcode in (0, -signal.SIGALRM), "a crash, which is no time-out"


def fastest(jobs, limit, exact, tolerance):
    """The name and time of the fastest job that is right and within `limit`, if any is."""
    winner = None
    for name, job in jobs.items():
        if (found := timed(job, limit)) is None:
            continue
        took, value = found
        if took < limit and np.allclose(value, exact, rtol=0, atol=tolerance):
            winner, limit = name, took
    return winner, limit


def against_named(name, solve):
    """Report the ratio to the best named solver. Give the time of `auto`."""
    warm = solve("auto")
    took, value = timed(lambda: solve("auto").value, 100)
    jobs = {key: lambda named=named: solve(named).value for key, named in NAMED.items()}
    winner, theirs = fastest(jobs, took, value, 10 * RTOL * abs(value[np.isfinite(value)]).max())
    if winner is not None:  # the best of many named runs is a luckier draw than one of `auto`
        took = min(took, timed(lambda: solve("auto").value, 100)[0])
    notes = f"{warm.record.components['linear_solver']}; best named: {winner or 'none as fast'}"
    report(f"{name} ({notes})", took / theirs, "times the best", most=2)
    return took


def against_quantecon(name, arrays, took):
    exact = tb.solve(zoo.process(*arrays), rtol=1e-9).value
    tolerance = RTOL * abs(exact).max()
    methods = peers.quantecon(*arrays, tolerance, exact)
    limit = max(4 * took, SLOW_FOR_QUANTECON)
    method, theirs = fastest(methods, limit, exact, 2 * tolerance)
    target = None
    if theirs >= SLOW_FOR_QUANTECON:
        target = 1.5 if "garnet" in name else 1
    what = f"The same against QuantEcon ({method or 'ended after'} {1e3 * theirs:.1f} ms)"
    report(what, theirs / took, "times faster", least=target)


def warm_up():
    """Compile or load what the child processes will need, since each would do so again."""
    arrays = zoo.thin_garnet(50, discount=0.5)
    for method in peers.quantecon(*arrays, 1e-3, None).values():
        method()
    small = [zoo.process(*arrays), zoo.process(*zoo.garnet(50)), zoo.lattice(5, 5)]
    for model in small:
        for named in ("multigrid", "sweeps", NAMED["sweeps, unordered"]):
            tb.solve(model, linear_solver=named, kernels="numba")


def main():
    def chosen(problems):
        words = sys.argv[1:] or [""]
        return [item for item in problems.items() if any(word in item[0] for word in words)]

    warm_up()
    for name, build in chosen(zoo.DISCOUNTED):
        arrays = build()

        def solve(linear_solver, arrays=arrays):
            return tb.solve(zoo.process(*arrays), linear_solver=linear_solver, rtol=RTOL)

        against_quantecon(name, arrays, against_named(name, solve))
    for name, build in chosen(zoo.OTHERS):
        problem = build()
        against_named(name, lambda named, problem=problem: tb.solve(problem, linear_solver=named))


if __name__ == "__main__":
    main()
