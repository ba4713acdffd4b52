"""Two local workers against one, start-up included."""

import time

from timing import report, seconds

import tensorbell as tb


def main():
    problem = tb.Registry.installed().examples.get("paper-1")
    trial = tb.load(problem, {"discretization.intervals": 100_000})
    intervals = int(100_000 * 0.1 / seconds(lambda: tb.solve(trial))[0])
    vary = {"model.discount_rate": [0.04 + k / 10_000 for k in range(200)]}
    times = {}
    for workers in (1, 2, 1, 2):
        started = time.perf_counter()
        found = tb.sweep(
            problem, vary, overrides={"discretization.intervals": intervals}, workers=workers
        )
        assert all(row.status == "solved" for row in found.rows)
        times[workers] = min(times.get(workers, 1e9), time.perf_counter() - started)
    report(
        f"200 solves of {times[1] / 200:.2f} s, two workers against one",
        times[1] / times[2],
        "times faster",
        least=1.6,
    )


if __name__ == "__main__":
    main()
