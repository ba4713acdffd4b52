"""Which reader a file of transitions goes to."""

from collections.abc import Sequence
from pathlib import Path

import tensorbell as tb
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.explicit.model import read_explicit
from tensorbell_mdp._readers.table import read_table


def read_file(
    path: Path,
    rewards: str | Path | Sequence[str | Path],
    labels: str | Path | None,
    encoding: str | None,
    *,
    needs_rewards: bool,
) -> Pairs:
    """From explicit files if the name says so, and otherwise from a table."""
    if isinstance(rewards, str | Path):
        rewards = [rewards]
    if path.name.lower().endswith((".tra", ".tra.gz")):
        label_file = Path(labels) if labels else None
        return read_explicit(path, list(map(Path, rewards)), label_file)
    if rewards or labels:
        raise tb.InputError(
            "model.rewards and model.labels go with a .tra file. A CSV table has its own "
            "reward column."
        )
    return read_table(path, encoding, needs_rewards=needs_rewards)
