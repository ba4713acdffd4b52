"""Queries of the Quantitative Verification Benchmark Set, against Storm's best sound method.

Our time runs from the arrays, through `MDP.from_pairs`, to the answer. Storm's runs from its built
model. Both are processor times, and the best of a few rounds.
"""

import argparse
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qvbs_queries import QUERIES, Query
from scipy import sparse
from timing import peak_bytes, report

import tensorbell as tb
from tensorbell_mdp import MDP

RTOL = 1e-6
TOLERANCE = 2e-6  # of a value, relative to the published one
LARGE = 10_000  # states, from which a query's time and memory count
SLOWEST = 0.334  # nowhere more than 3 times slower than Storm
ROUNDS = 3


class Outcome(NamedTuple):
    error: float
    speed: float  # Storm's time over ours
    memory: float  # extra peak memory over the input


def prepared(query, folder, cache):
    """The query's arrays, with Storm's best method and its time. `cache` keeps them."""
    kept = cache / f"{query.name}.npz" if cache else None
    if kept and kept.exists():
        with np.load(kept) as archive:
            return dict(archive)
    from qvbs_storm import Built  # so that a full cache needs no stormpy

    path = next(folder.rglob(query.file), None)
    if path is None:
        raise SystemExit(f"There is no {query.file} in {folder}. Give the benchmark set's folder.")
    built = Built(query, path)
    arrays = built.arrays()
    time_limit = 10 if query.states >= LARGE else 1
    arrays["method"], arrays["seconds"] = built.best_method(RTOL, TOLERANCE, time_limit)
    if kept:
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(kept, **arrays)
    return arrays


def job_of(query, arrays):
    """A function that answers the query, and the bytes of its input."""
    states = arrays["states"]
    rewards = arrays.get("rewards")
    parts = (arrays["data"], arrays["indices"], arrays["indptr"])
    transitions = sparse.csr_array(parts, (len(states), int(arrays["size"])))
    if rewards is None:
        objective = {"reach": arrays["target"], "avoid": arrays.get("avoid")}
    else:
        objective = {"goal": arrays["target"]}

    def job():
        model = MDP.from_pairs(transitions, rewards, states, sense=query.sense, **objective)
        return tb.solve(model, rtol=RTOL).value[arrays["initial"]]

    given = [*parts, states] if rewards is None else [*parts, states, rewards]
    return job, sum(array.nbytes for array in given)


def processor_time(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def compare(query, arrays):
    """Report one query. Its first solve is the warm-up."""
    job, input_bytes = job_of(query, arrays)
    try:
        error = abs(job() / query.value - 1)
    except tb.TensorbellError as refusal:
        print(f"| {query.name} | refused: {refusal} | **missed** |", flush=True)
        return Outcome(np.inf, 0, np.nan)
    took = min(processor_time(job) for _ in range(ROUNDS))
    outcome = Outcome(error, arrays["seconds"] / took, peak_bytes(job) / input_bytes)

    theirs = f"{arrays['method']} {1e3 * arrays['seconds']:,.1f} ms"
    if not str(arrays["method"]):
        theirs = f"has no right answer in {arrays['seconds']:g} s"
    details = [
        f"{arrays['size']:,} states",
        f"ours {1e3 * took:,.1f} ms, error {error:.0e}, memory {outcome.memory:.1f}×",
        f"Storm {theirs}",
    ]
    least = SLOWEST if query.states >= LARGE else None
    report(f"{query.name} ({'; '.join(details)})", outcome.speed, "times faster", least=least)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, help="the folder that has the models, at any depth")
    parser.add_argument("--queries", type=Path, help="other queries: TOML, a [[query]] each")
    parser.add_argument("--cache", type=Path, help="a folder for the arrays and Storm's times")
    parser.add_argument("-k", default="", metavar="TEXT", help="only queries with this in the name")
    parser.add_argument("--prepare", action="store_true", help="only fill the cache")
    arguments = parser.parse_args()

    queries = QUERIES
    if arguments.queries:
        tables = tomllib.loads(arguments.queries.read_text())["query"]
        queries = [Query(**table) for table in tables]
    outcomes = {}
    for query in queries:
        if arguments.k in query.name:
            arrays = prepared(query, arguments.models, arguments.cache)
            if not arguments.prepare:
                outcomes[query] = compare(query, arrays)
    if outcomes:
        errors = [outcome.error for outcome in outcomes.values()]
        report("The largest error", np.max(errors), "of the published value", most=TOLERANCE)
    large = [outcome for query, outcome in outcomes.items() if query.states >= LARGE]
    if large:
        speeds = [outcome.speed for outcome in large]
        mean = np.prod(speeds) ** (1 / len(speeds))
        what = f"the {len(large)} queries of {LARGE:,} states or more"
        report(f"Geometric mean of {what}", mean, "times faster", least=1)
        report("The worst of them", min(speeds), "times faster", least=SLOWEST)
        memory = np.max([outcome.memory for outcome in large])
        report("Extra peak memory, the most of them", memory, "times the input", most=4)


if __name__ == "__main__":
    main()
