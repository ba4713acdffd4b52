"""The record of how a solution was found."""

from collections.abc import Mapping
from pathlib import Path

from attrs import field, frozen, has

from tensorbell._config.options import require_other_file, table_of
from tensorbell._protocols.results.error_estimate import NOT_FROM_SOLVE, ErrorEstimate
from tensorbell._protocols.results.sensitivities import NoSensitivities, Sensitivities

GIVEN_AS_OBJECT = "given_as_object"
"""The key that marks a recorded discretization whose name is only that of its class."""


@frozen
class Step:
    """One policy iteration.

    Parameters
    ----------
    iteration : int
        Its number, from 1, counted over all the equations of a solve.
    size : int
        The number of states.
    switches : int
        How many states can improve.
    inner_iterations : int
        The steps of the policy evaluation.
    error_bound : float or None
        The bound on the relative error, if one was computed.
    stage : str, optional
        Which equation this is, where a discretization poses many.
    stop_reason : str, optional
        Why the iteration on this equation ended here; empty if it went on.
    """

    iteration: int
    size: int
    switches: int
    inner_iterations: int
    error_bound: float | None
    stage: str = ""
    stop_reason: str = ""


@frozen
class Record:
    """How a solution was found.

    Parameters
    ----------
    iterations, inner_iterations : int
        Policy iterations and the steps of their evaluations, over every equation that was posed.
    history : tuple of Step
        The last thousand iterations.
    seconds : float
        The time that the solve took.
    notes : tuple of str
        What the user should know about the answer.
    components : mapping
        For each kind of component, the names of those that did the work.
    versions : mapping
        The versions of Python, the libraries and the plugins that were used.
    parts : mapping
        For each table of `configuration`, a name and the component.
    error_estimate : optional
        Where `Solution.discretization_error` comes from.
    sensitivities : optional
        Where `Solution.derivative` and `Solution.linearization` come from.
    """

    iterations: int = 0
    inner_iterations: int = 0
    history: tuple[Step, ...] = ()
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    components: Mapping[str, str] = field(factory=dict)
    versions: Mapping[str, str] = field(factory=dict)
    _parts: Mapping[str, tuple[str, object]] = field(factory=dict, repr=False, eq=False)
    error_estimate: ErrorEstimate = field(default=NOT_FROM_SOLVE, repr=False, eq=False)
    sensitivities: Sensitivities = field(default=NoSensitivities(), repr=False, eq=False)

    @property
    def configuration(self) -> dict[str, dict[str, object]]:
        """Every table with all of its options: `load(configuration)` gives the problem again.

        A model that holds arrays or functions has no table; use `Problem(model, configuration)`.
        A component that no name stands for is recorded by its class. `load` refuses such a
        discretization, and `solve` any such component, until it is registered by that name.
        """
        tables: dict[str, dict[str, object]] = {}
        for kind, (name, component) in self._parts.items():
            options = _options_of(component)
            class_name = type(component).__qualname__
            has_no_name = name == class_name or (options is None and name != "auto")
            if kind == "discretization" and has_no_name:
                # Without a table the model's own scheme would take over, and change the answer.
                tables[kind] = {"name": class_name, **(options or {}), GIVEN_AS_OBJECT: True}
            elif options is not None:
                tables[kind] = {"name": name, **options} if name else options
        return tables

    def require_not_input(self, path: Path) -> None:
        """Refuse to write over a file that the problem reads.

        Parameters
        ----------
        path : Path
            The file that is about to be written.

        Raises
        ------
        InputError
            If the model or another component names that file.
        """
        require_other_file(path, [component for _, component in self._parts.values()])


def _options_of(component: object) -> dict[str, object] | None:
    """A component's options as a table; None if a problem file cannot hold them."""
    if not has(type(component)):
        return {}
    try:
        options = table_of(component)
    except TypeError:
        return None
    assert isinstance(options, dict)
    return options
