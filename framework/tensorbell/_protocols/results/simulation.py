"""How a model is simulated, and the estimate that comes of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from attrs import frozen

from tensorbell._protocols.results.sample_paths import SamplePaths

_NORMAL_QUANTILE = 1.96  # of a two-sided 95% interval
_SIGNIFICANT = 3  # standard errors: chance gives a larger gap once in 370 times
_NEGLIGIBLE = 1e-3  # relative; a smaller gap is no disagreement
_BIAS_SAFETY = 3  # the bias is so many times its estimate if it falls as √step, not as the step
_USUAL_STEP = 2e-3


@frozen
class Estimate:
    """A Monte Carlo estimate of the value at a point, beside the computed one.

    Attributes
    ----------
    mean : float
        The mean payoff of the paths.
    standard_error : float
        The standard error of that mean.
    computed : float
        The solution's value at the point.
    paths : int
        How many paths were run.
    unfinished : int
        How many had not ended. What they would still gain is left out.
    bias : float
        An estimate of how far the time steps have raised the mean, from a second batch of paths
        with steps four times as long. It has about half the mean's sampling error.
    step : float
        The time step that was used, as a share of the shortest time scale; 1 if the process
        moves in whole steps.
    unseen : float
        Where nearly all paths paid the same: how much outcomes that none of them met could add.
    control_loss : float
        Where a control switches the volatility off: what it may cost that the grid places the
        switch only to within a cell. The exact value may be this far above the mean, or below if
        it is negative.
    """

    mean: float
    standard_error: float
    computed: float
    paths: int
    unfinished: int
    bias: float = 0.0
    step: float = _USUAL_STEP
    unseen: float = 0.0
    control_loss: float = 0.0

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval, widened by the `allowance` and by `control_loss`."""
        margin = _NORMAL_QUANTILE * self.standard_error + self.allowance
        lower = self.mean - margin + min(self.control_loss, 0)
        return lower, self.mean + margin + max(self.control_loss, 0)

    @property
    def allowance(self) -> float:
        """For what the standard error leaves out: three times the `bias`, and `unseen`."""
        return _BIAS_SAFETY * abs(self.bias) + self.unseen

    @property
    def agrees(self) -> bool | None:
        """Whether the simulation's own errors explain its gap from the computed value.

        The gap may be three standard errors, the `allowance`, and a thousandth of the value.
        None means that it is larger, but that unfinished paths may be the cause.
        """
        errors = _SIGNIFICANT * self.standard_error + self.allowance
        if abs(self.mean - self.computed) <= errors + _NEGLIGIBLE * abs(self.mean):
            return True
        return None if self.unfinished else False


class Simulator(NamedTuple):
    """What a model's optional method `simulator()` returns, for the command `simulate`.

    Attributes
    ----------
    estimate : callable
        Takes a solution and a point, and the keywords `paths`, `seed` and `progress`.
    sample_paths : callable
        Takes a solution and a point, and the keywords `paths`, `seed` and `length`.
    has_time_step : bool
        Whether time is continuous. Both then take the keyword `step` too.
    settings : sequence of str
        What the solve needs, in the form of `--set`.
    """

    estimate: Callable[..., Estimate]
    sample_paths: Callable[..., SamplePaths]
    has_time_step: bool = False
    settings: Sequence[str] = ()
