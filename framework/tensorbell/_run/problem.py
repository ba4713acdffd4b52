"""Problem files: from TOML to a model and the choice of components."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from attrs import evolve, field, frozen

from tensorbell._base.errors import InputError, nearest, suggest
from tensorbell._config.compiler import PASTED
from tensorbell._config.forms import Forms, fields_of
from tensorbell._config.options import Reader
from tensorbell._io.files import read_text
from tensorbell._plugins.examples import problem_path
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model
from tensorbell._protocols.results.record import GIVEN_AS_OBJECT
from tensorbell._protocols.results.solution import Point, Solution
from tensorbell._run.unread import key_parts, unread_notes

Solution_co = TypeVar("Solution_co", bound=Solution, covariant=True)

COMPONENTS = ("discretization", "pivot", "solver", "linear_solver", "operator", "kernels")
TABLES = ("model", "parameters", *COMPONENTS, "engine")

_QUOTED_WIDTH = 80  # characters of a faulty line that a message repeats
_PARAMETER = Forms.of(float | list[float])
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)''', re.DOTALL
)
# What word processors put in place of quotes and spaces.
_TYPOGRAPHIC = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "\u200b": ""}
)


@frozen
class Problem(Generic[Solution_co]):
    """A model, with the tables of a problem file that say how to solve it.

    Parameters
    ----------
    model : Model
        What is to be solved.
    tables : mapping, optional
        Tables such as `discretization`, `pivot` and `engine`, as in a problem file.
    reader : Reader, optional
        Set by `load`: the folder and the parameters with which the tables are read.
    source : tuple, optional
        Set by `load`: the model that was loaded, and its tables as they were written, formulas
        and all. A sweep varies those, unless the model has been replaced.
    notes : tuple of str, optional
        Set by `load`: which overridden parameters nothing reads. A solution's record repeats them.
    """

    model: Model[Solution_co]
    tables: Mapping[str, object] = field(factory=dict)
    reader: Reader = field(factory=Reader, kw_only=True, repr=False)
    source: tuple[object, Mapping[str, object]] = field(
        default=(None, {}), kw_only=True, repr=False
    )
    notes: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    def require_points(self, points: Iterable[Point]) -> None:
        """Check points before solving, if the model can tell which are its own.

        Parameters
        ----------
        points : iterable of points
            As for `Solution.at`.

        Raises
        ------
        InputError
            If a point is outside the domain, or names no state.
        """
        if hasattr(self.model, "locate"):
            for point in points:
                self.model.locate(point)


def load(
    source: str | Path | Mapping[str, object],
    overrides: Mapping[str, object] | None = None,
    *,
    registry: Registry | None = None,
) -> Problem[Solution]:
    """Read a problem from a file, or from its tables.

    Parameters
    ----------
    source : str, Path or mapping
        A TOML problem file, whose paths start at its folder; the name of a bundled example, unless
        a file has that name; or the tables as a mapping, such as `record.configuration`.
    overrides : mapping, optional
        Values that replace the source's, by dotted key: `{"parameters.rate": 0.05}`.
    registry : Registry, optional
        Where to find the model and the examples; by default among the installed plugins.

    Returns
    -------
    Problem
        For `solve`, `converge`, `sweep` or `diagnose`.

    Raises
    ------
    InputError
        If the file cannot be read, or a key of the model is unknown, missing or wrong.

    Examples
    --------
    The expected time for a Brownian motion to leave [0, 1] is x (1 - x) / sigma².

    >>> import tensorbell as tb
    >>> tables = {
    ...     "model": {
    ...         "name": "diffusion",
    ...         "domain": {"x": [0, 1]},
    ...         "volatility": "sigma",
    ...         "reward": 1,
    ...         "boundary": 0,
    ...     },
    ...     "parameters": {"sigma": 1},
    ... }
    >>> problem = tb.load(tables, {"parameters.sigma": 0.5})
    >>> round(tb.solve(problem).at(0.5), 6)
    1.0
    """
    overrides = overrides or {}
    reader = Reader()
    if not isinstance(source, Mapping):
        path = problem_path(source, registry)
        source = read_tables(path)
        reader = Reader(path.parent)
    tables = with_overrides(source, overrides)
    problem = build(tables, reader, registry)
    return evolve(problem, notes=tuple(unread_notes(overrides, [tables])))


def read_tables(path: Path) -> dict[str, object]:
    """The tables of a problem file, as they are written."""
    text = read_text(path)
    try:
        return _parse(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() not in (".toml", "") and "[model" not in text:
            raise InputError(
                f"{path} is not a problem file, which is TOML. Name your data in the [model] table "
                "of one; `tensorbell check` also takes a bare tensor."
            ) from None
        shown = _quoted_line(text, error)
        raise InputError(
            f"{path} is not valid TOML. {error}{shown}. Put formulas, names and Greek keys in "
            "quotes, write 0.5 for a half, and use / in paths."
        ) from None


def _quoted_line(text: str, error: Exception) -> str:
    """The line to which a TOML error points, if it points to one."""
    match = re.search(r"line (\d+)", str(error))
    if match is None:
        return ""
    line = text.split("\n")[int(match[1]) - 1]
    return f": {line.strip()[:_QUOTED_WIDTH]}"


def parse_value(text: str) -> object:
    """A TOML value, or else the text as a string."""
    try:
        parsed = _parse(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    if len(parsed) > 1:  # further lines would have set other keys
        return text
    return parsed["value"]


def _parse(text: str) -> dict[str, object]:
    """TOML in which pasted signs and quotes count as plain ones, except inside strings."""
    for signs in (_TYPOGRAPHIC, PASTED):
        parts = _STRING_OR_COMMENT.split(text)
        parts[::2] = [part.translate(signs) for part in parts[::2]]
        text = "".join(parts)
    return tomllib.loads(text)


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
            _require_use(path[1], _table(tables, "parameters"), all_text)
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


def build(
    tables: Mapping[str, object], reader: Reader, registry: Registry | None
) -> Problem[Solution]:
    """The problem that `tables` state."""
    _require_known_tables(tables)
    options = dict(_table(tables, "model"))
    given_parameters = _table(tables, "parameters")
    registry = registry or default_registry()
    _require_recorded_scheme(tables.get("discretization"), registry)
    models = registry.models
    if "name" not in options:
        hint = "" if options else " A model that holds arrays or functions has no table."
        raise InputError(f"model.name is missing. {suggest('', models.names())}{hint}")
    cls = models.get(str(options.pop("name")))
    parameters, reader = _read_parameters(given_parameters, reader)
    if parameters and "parameters" in fields_of(cls):
        options["parameters"] = {**_table(options, "parameters"), **parameters}
    model = reader.build(cls, options, "model")
    stated = {name: table for name, table in tables.items() if name in ("model", "parameters")}
    rest = {name: table for name, table in tables.items() if name not in stated}
    return Problem(model, rest, reader=reader, source=(model, stated))


def _require_known_tables(tables: Mapping[str, object]) -> None:
    for name, table in tables.items():
        if name not in TABLES:
            raise InputError(f"Unknown table [{name}]. {suggest(name, TABLES)}")
        is_component_name = name in COMPONENTS and isinstance(table, str)
        if not isinstance(table, Mapping) and not is_component_name:
            raise InputError(f"{name} is {table!r}. It must be a table: [{name}].")


def _require_recorded_scheme(table: object, registry: Registry) -> None:
    """Other names wait for `solve`, which may be given a registry or a component of its own."""
    if not isinstance(table, Mapping) or not table.get(GIVEN_AS_OBJECT):
        return
    name = str(table.get("name"))
    if not registry.discretizations.has(name):
        raise InputError(
            f"Unknown discretization {name!r}: it was given to `solve` as an object. Register its "
            "class by that name, or take the [discretization] table out and give the object again."
        )


def _read_parameters(
    table: Mapping[str, object], reader: Reader
) -> tuple[dict[str, object], Reader]:
    """The parameters' values, and a reader that knows those that are single numbers."""
    numbers: dict[str, float] = {}
    reader = evolve(reader, parameters=numbers)  # shared, so each may use the ones before it
    parameters = {}
    for name, given in table.items():
        value = reader.convert(_PARAMETER, given, f"parameters.{name}")
        parameters[name] = value
        if isinstance(value, float):
            numbers[name] = value
    return parameters, reader


def _table(tables: Mapping[str, object], name: str) -> Mapping[str, object]:
    table = tables.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {table!r}. It must be a table.")
    return table
