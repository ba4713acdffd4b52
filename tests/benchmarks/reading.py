"""Reading a million transitions, from the file to the `MDP`, against parsing the file alone."""

import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import peak_bytes, report, seconds

from tensorbell_mdp import MDP

TRANSITIONS = 1_000_000
ACTIONS = ("wait", "sell")
SUCCESSORS = 5
ROUNDS = 3


def random_table(count):
    """Short numbers make a small file, which is the harder case for the ratio of memory."""
    rng = np.random.default_rng(0)
    pair = np.arange(count) // SUCCESSORS
    size = count // (SUCCESSORS * len(ACTIONS))
    offsets = np.arange(count) % SUCCESSORS
    return pd.DataFrame(
        {
            "state": pair // len(ACTIONS),
            "action": pair % len(ACTIONS),
            "next_state": (rng.integers(size, size=pair[-1] + 1)[pair] + 997 * offsets) % size,
            "probability": 1 / SUCCESSORS,
            "reward": rng.random(count).round(2),
        }
    )


def with_names(table):
    return table.assign(
        state="s" + table.state.astype(str),
        action=np.array(ACTIONS)[table.action],
        next_state="s" + table.next_state.astype(str),
    )


def with_long_numbers(table):
    weights = np.random.default_rng(1).random((len(table) // SUCCESSORS, SUCCESSORS))
    probabilities = weights / weights.sum(axis=1, keepdims=True)
    return table.assign(probability=probabilities.ravel(), reward=weights.ravel())


def write_tra(path, table, named):
    body = table.drop(columns="reward")
    if named:
        body["name"] = np.array(ACTIONS)[table.action]
    size = table.state.max() + 1
    header = f"{size} {size * len(ACTIONS)} {len(table)}\n"
    path.write_text(header + body.to_csv(sep=" ", header=False, index=False))


def compare(what, path, peer, peer_name, most):
    read = partial(MDP.from_file, path, discount_factor=0.9)
    ours, theirs = seconds(read, partial(peer, path), rounds=ROUNDS)
    report(f"{what}, against `{peer_name}`", ours / theirs, "times as long", most=most)
    report(
        f"{what}: peak memory", peak_bytes(read) / path.stat().st_size, "times the file", most=10
    )


def main(count=TRANSITIONS):
    table = random_table(count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for what, variant, quoting in (
            ("numbered states", table, csv.QUOTE_MINIMAL),
            ("17 digits", with_long_numbers(table), csv.QUOTE_MINIMAL),
            ("named states", with_names(table), csv.QUOTE_MINIMAL),
            ("names in quotes", with_names(table), csv.QUOTE_NONNUMERIC),
        ):
            variant.to_csv(path, index=False, quoting=quoting)
            compare(
                f"CSV of {count:,} transitions, {what}", path, pd.read_csv, "pandas.read_csv", 6
            )

        path = Path(folder, "model.tra")
        loadtxt = partial(np.loadtxt, skiprows=1, usecols=range(4))
        for what, named in (("numbered actions", False), ("named actions", True)):
            write_tra(path, table, named)
            compare(f"`.tra` of {count:,} transitions, {what}", path, loadtxt, "numpy.loadtxt", 4)


if __name__ == "__main__":
    main()
