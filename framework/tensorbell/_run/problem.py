"""Problem files: from TOML to a model and the choice of components."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from attrs import evolve, field, frozen

from tensorbell._base.errors import InputError, suggest
from tensorbell._config.forms import Forms, fields_of
from tensorbell._config.options import Reader
from tensorbell._plugins.examples import problem_path
from tensorbell._plugins.registry import Registry, default_registry
from tensorbell._protocols import Model
from tensorbell._protocols.results.record import GIVEN_AS_OBJECT
from tensorbell._protocols.results.solution import Point, Solution
from tensorbell._run.tables import require_known_tables, table_named, with_overrides
from tensorbell._run.toml import read_tables
from tensorbell._run.unread import unread_notes

Solution_co = TypeVar("Solution_co", bound=Solution, covariant=True)


_PARAMETER = Forms.of(float | list[float])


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


def build(
    tables: Mapping[str, object], reader: Reader, registry: Registry | None
) -> Problem[Solution]:
    """The problem that `tables` state."""
    require_known_tables(tables)
    options = dict(table_named(tables, "model"))
    given_parameters = table_named(tables, "parameters")
    registry = registry or default_registry()
    _require_recorded_scheme(tables.get("discretization"), registry)
    models = registry.models
    if "name" not in options:
        hint = "" if options else " A model that holds arrays or functions has no table."
        raise InputError(f"model.name is missing. {suggest('', models.names())}{hint}")
    cls = models.get(str(options.pop("name")))
    parameters, reader = _read_parameters(given_parameters, reader)
    if parameters and "parameters" in fields_of(cls):
        options["parameters"] = {**table_named(options, "parameters"), **parameters}
    model = reader.build(cls, options, "model")
    stated = {name: table for name, table in tables.items() if name in ("model", "parameters")}
    rest = {name: table for name, table in tables.items() if name not in stated}
    return Problem(model, rest, reader=reader, source=(model, stated))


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
