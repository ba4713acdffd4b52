"""A warm start for a decision process."""

import tensorbell as tb
from tensorbell_mdp._model.pairs import Pairs


def starting_value(start: tb.Start, pairs: Pairs) -> tb.Vector:
    """The start's value in each state. States that have names are matched by them."""
    value = start.for_states(pairs.size)
    earlier = start.columns.get("state")
    if earlier is None:
        raise start.misfit("it has no states")
    if pairs.names is None or earlier.dtype.kind in "iuf":
        return value
    names = earlier.tolist()
    if names == list(pairs.names):
        return value
    rows = {name: row for row, name in enumerate(names)}
    missing = next((name for name in pairs.names if name not in rows), None)
    if missing is not None:
        raise start.misfit(f"it has no state {missing!r}")
    return value.take([rows[name] for name in pairs.names])
