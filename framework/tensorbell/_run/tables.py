"""The tables of a problem file, and replacing their values by dotted keys."""

import copy
import re
from collections.abc import Iterator, Mapping

from tensorbell._base.errors import InputError, nearest, suggest

COMPONENTS = ("discretization", "pivot", "solver", "linear_solver", "operator", "kernels")
TABLES = ("model", "parameters", *COMPONENTS, "engine")

_INDEX = re.compile(r"\[\s*(\d+)\s*\]")  # of a list, as messages write it: jumps[0]


def table_named(tables: Mapping[str, object], name: str) -> Mapping[str, object]:
    """One of the tables; an empty one if it is left out."""
    table = tables.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {table!r}. It must be a table.")
    return table


def require_known_tables(tables: Mapping[str, object]) -> None:
    """Refuse anything at the top level that is not one of `TABLES`."""
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"Unknown table [{name}]. {suggest(name, TABLES)}")
        is_component_name = name in COMPONENTS and isinstance(table, str)
        if not isinstance(table, Mapping) and not is_component_name:
            raise InputError(f"{name} is {table!r}. It must be a table: [{name}].")


def key_parts(key: str) -> list[str]:
    """The parts of a dotted key."""
    return [part.strip(" \"'") for part in _INDEX.sub(r".\1", key).split(".")]


def with_overrides(
    tables: Mapping[str, object], overrides: Mapping[str, object]
) -> dict[str, object]:
    """A copy of `tables` with the values at some dotted keys replaced."""
    result = copy.deepcopy(dict(tables))
    for name in COMPONENTS:
        if isinstance(result.get(name), str):  # pivot = "random" is short for a table
            result[name] = {"name": result[name]}
    for key, value in overrides.items():
        path = key_parts(key)
        _require_table(path, result)
        if path[0] == "parameters" and len(path) == 2:
            all_text = f"{tables} {[*overrides.values()]}"
            _require_use(path[1], table_named(tables, "parameters"), all_text)
        if key in COMPONENTS and isinstance(value, str):
            value = {"name": value}
        _assign(result, path, value, key)
    return result


def _require_table(path: list[str], tables: Mapping[str, object]) -> None:
    """Refuse a key that does not start with its table, and say which one is meant."""
    if path[0] in TABLES:
        return
    key = ".".join(path)
    meant = [known for known in _dotted_keys(tables) if known.endswith(f".{key}")]
    if meant:
        raise InputError(f"Unknown key {key}. Did you mean {' or '.join(meant)}?")
    if len(path) == 1 and nearest(key, TABLES) is None:
        raise InputError(
            f"Unknown key {key}. Start with its table, as in model.{key}, parameters.{key} or "
            f"discretization.{key}."
        )


def _dotted_keys(holder: object, prefix: str = "") -> Iterator[str]:
    """Every key within a table or a list."""
    if not isinstance(holder, Mapping | list):
        return
    for part, value in holder.items() if isinstance(holder, Mapping) else enumerate(holder):
        yield f"{prefix}{part}"
        yield from _dotted_keys(value, f"{prefix}{part}.")


def _assign(holder: object, path: list[str], value: object, key: str) -> object:
    """`holder` with `value` at `path`, in which a number picks an item of a list."""
    if not path:
        return value
    part, *rest = path
    if isinstance(holder, dict):
        holder[part] = _assign(holder.get(part, {}), rest, value, key)
    elif isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        holder[int(part)] = _assign(holder[int(part)], rest, value, key)
    else:
        whole = ".".join(key_parts(key)[: -len(path)])
        raise InputError(f"Cannot set {key}: {whole} has no part {part!r}. Set {whole} whole.")
    return holder


def _require_use(name: str, parameters: Mapping[str, object], text: str) -> None:
    """Refuse a new parameter that nothing reads: it is a misspelling, and would change nothing."""
    # The name as a whole word, and not as a key in the tables' text.
    is_read = re.search(rf"(?<!\w){re.escape(name)}(?!\w)(?!':)", text)
    if not is_read and name not in parameters:
        raise InputError(f"Unknown key parameters.{name}. {suggest(name, parameters)}")
