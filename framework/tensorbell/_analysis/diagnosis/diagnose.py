"""The entry point of a diagnosis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from attrs import frozen

from tensorbell._analysis.diagnosis.picture import draw_graph
from tensorbell._analysis.diagnosis.report import describe
from tensorbell._analysis.diagnosis.subjects import subject_of
from tensorbell._analysis.diagnosis.verdicts import Verdicts
from tensorbell._base.errors import InputError
from tensorbell._plugins.registry import Registry, default_registry

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen(eq=False, slots=False, repr=False)
class Diagnosis(Verdicts):
    """Each verdict is computed when first read. Rows count from 0, and None means undecided.

    For a problem with choices a verdict is about every policy; `under` examines a single one.
    """

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        return f"<Diagnosis: order {self.order}, size {self.size:,}; print it for the report>"

    def draw(self, figure: Figure) -> None:
        """Draw the graph of a small tensor, with strict and trapped rows marked.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        draw_graph(self, figure)


def diagnose(
    subject: object,
    *,
    rtol: float = 1e-14,
    registry: Registry | None = None,
    discretization: object = None,
) -> Diagnosis:
    """Examine a tensor, a model or a loaded problem without solving it.

    Parameters
    ----------
    subject : tensor, Model or Problem
        A tensor may be anything that `SparseTensor.of` takes. An array is not copied, so it must
        not change before the verdicts are read.
    rtol : float, optional
        A row whose diagonal and other entries balance this closely counts as weakly dominant.
    registry : Registry, optional
        The components to use; by default, all that are installed.
    discretization : Discretization, str or mapping, optional
        As for `solve`; by default the problem's own.

    Returns
    -------
    Diagnosis
        The verdicts. Print it for a report.

    Examples
    --------
    The second row is only weakly dominant, but it leads to the first, which is strictly so:

    >>> import tensorbell as tb
    >>> found = tb.diagnose([[2, -1], [-1, 1]])
    >>> found.sdd, found.wcdd, found.walk(1)
    (False, True, [1, 0])
    """
    if not 0 <= rtol < 1:
        raise InputError(f"rtol is {rtol}. It must be at least 0 and below 1.")
    registry = registry or default_registry()
    return Diagnosis(subject_of(subject, registry, discretization), rtol, registry)
