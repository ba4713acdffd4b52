"""Problem files: from TOML to a model and the choice of components."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from attrs import evolve, field, frozen

from tensorbell._base.errors import InputError, suggest
from tensorbell._config.forms import Forms, fields_of
from tensorbell._config.formula import PASTED
from tensorbell._config.options import Reader
from tensorbell._io.files import read_text
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model
from tensorbell._protocols.solution import Point, Solution

Solution_co = TypeVar("Solution_co", bound=Solution, covariant=True)

COMPONENTS = ("discretization", "pivot", "solver", "linear_solver", "operator", "kernels")
TABLES = ("model", "parameters", *COMPONENTS, "engine")

_PARAMETER = Forms.of(float | list[float])
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)''', re.DOTALL
)
_TYPED = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "\u200b": ""}
)


@frozen
class Problem(Generic[Solution_co]):
    """A model, with the tables of a problem file that say how to solve it."""

    model: Model[Solution_co]
    tables: Mapping[str, object] = field(factory=dict)
    reader: Reader = field(factory=Reader, kw_only=True, repr=False)
    # The model that was loaded, and its tables as they were written, formulas and all.
    source: tuple[object, Mapping[str, object]] = field(
        default=(None, {}), kw_only=True, repr=False
    )

    def require_points(self, points: Iterable[Point]) -> None:
        """Refuse a point that is not the model's, where the model can tell without solving."""
        if hasattr(self.model, "locate"):
            for point in points:
                self.model.locate(point)


def load(
    source: str | Path | Mapping[str, object],
    overrides: Mapping[str, object] | None = None,
    *,
    registry: Registry | None = None,
) -> Problem[Solution]:
    """Read a problem file, or its tables. `overrides` replaces values by their dotted keys."""
    if isinstance(source, Mapping):
        return build(with_overrides(source, overrides or {}), Reader(), registry)
    tables = with_overrides(read_tables(Path(source)), overrides or {})
    return build(tables, Reader(Path(source).parent), registry)


def read_tables(path: Path) -> dict[str, object]:
    text = read_text(path)
    try:
        return _parse(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() not in (".toml", "") and "[model" not in text:
            raise InputError(
                f"{path} is not a problem file, which is TOML. Name your data in the [model] table "
                "of one; `tensorbell check` also takes a bare tensor."
            ) from None
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise InputError(
            f"{path} is not valid TOML. {error}{shown}. Put formulas, names and Greek keys in "
            "quotes, write 0.5 for a half, and use / in paths."
        ) from None


def parse_value(text: str) -> object:
    """A TOML value, or else the text as a string."""
    try:
        parsed = _parse(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def _parse(text: str) -> dict[str, object]:
    """TOML in which pasted signs and quotes count as plain ones, except inside strings."""
    for signs in (_TYPED, PASTED):
        parts = _STRING_OR_COMMENT.split(text)
        parts[::2] = [part.translate(signs) for part in parts[::2]]
        text = "".join(parts)
    return tomllib.loads(text)


def with_overrides(
    tables: Mapping[str, object], overrides: Mapping[str, object]
) -> dict[str, object]:
    """A copy of `tables` with the values at some dotted keys replaced."""
    result = {
        name: {"name": table} if name in COMPONENTS and isinstance(table, str) else table
        for name, table in copy.deepcopy(dict(tables)).items()
    }
    for key, value in overrides.items():
        path = [part.strip(" \"'") for part in key.split(".")]
        if path[0] == "parameters" and len(path) == 2:
            _require_use(path[1], _table(tables, "parameters"), f"{tables} {[*overrides.values()]}")
        if key in COMPONENTS and isinstance(value, str):
            value = {"name": value}
        _assign(result, path, value, key)
    return result


def _assign(holder: object, path: list[str], value: object, key: str) -> object:
    """`holder` with `value` at `path`, in which a number picks an item of a list."""
    if not path:
        return value
    part, rest = path[0], path[1:]
    if isinstance(holder, dict):
        holder[part] = _assign(holder.get(part, {}), rest, value, key)
    elif isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        holder[int(part)] = _assign(holder[int(part)], rest, value, key)
    else:
        whole = key.rsplit(".", len(path))[0]
        raise InputError(f"Cannot set {key}: {whole} has no part {part!r}. Set {whole} whole.")
    return holder


def _require_use(name: str, parameters: Mapping[str, object], text: str) -> None:
    """A new parameter that nothing reads is a slip of the pen, which would change nothing."""
    if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)(?!':)", text) and name not in parameters:
        raise InputError(f"Unknown key parameters.{name}. {suggest(name, parameters)}")


def build(
    tables: Mapping[str, object], reader: Reader, registry: Registry | None
) -> Problem[Solution]:
    """The problem that `tables` state."""
    shelf = (registry or default_registry()).models
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"Unknown table [{name}]. {suggest(name, TABLES)}")
        if not isinstance(table, Mapping) and not (name in COMPONENTS and isinstance(table, str)):
            raise InputError(f"{name} is {table!r}. It must be a table: [{name}].")
    options, given = dict(_table(tables, "model")), _table(tables, "parameters")
    if "name" not in options:
        hint = "" if options else " A model that holds arrays or functions has no table."
        raise InputError(f"model.name is missing. {suggest('', shelf.names())}{hint}")
    cls = shelf.get(str(options.pop("name")))
    numbers: dict[str, float] = {}
    reader, parameters = evolve(reader, parameters=numbers), {}
    for name, value in given.items():
        parameters[name] = number = reader.convert(_PARAMETER, value, f"parameters.{name}")
        if isinstance(number, float):
            numbers[name] = number
    if parameters and "parameters" in fields_of(cls):
        options["parameters"] = {**_table(options, "parameters"), **parameters}
    rest = {name: table for name, table in tables.items() if name not in ("model", "parameters")}
    model = reader.build(cls, options, "model")
    stated = {name: table for name, table in tables.items() if name not in rest}
    return Problem(model, rest, reader=reader, source=(model, stated))


def _table(tables: Mapping[str, object], name: str) -> Mapping[str, object]:
    table = tables.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {table!r}. It must be a table.")
    return table
