"""The `diffusion` model: an HJB equation, joined to the scheme that solves it by default."""

from attrs import frozen

import tensorbell as tb
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._schemes.od_do import OD


@frozen(kw_only=True, repr=False)
class Diffusion(BaseDiffusion):
    """A controlled diffusion in up to three variables, with its HJB equation.

    The equation is
    `U_t + opt {volatility²/2 U'' + drift U' - discount_rate U + reward + extra} = 0`, where the
    extra term is `effort` or `power`. A coefficient is a number, a formula, or a vectorised
    function whose arguments are named after the variables, controls, parameters or `t`.

    Parameters
    ----------
    domain : mapping of str to (float, float)
        The lower and upper end of each variable.
    boundary : coefficient, str or mapping
        A Dirichlet value, a Neumann condition `{"slope": ...}`, the state constraint
        `"constrained"`, or `"periodic"`. Give one for all sides, or one under each of `"lower"` and
        `"upper"`, or either of those under the name of each variable.
    controls : mapping of str to Control, optional
        The values that each control may take.
    volatility, drift : coefficient or mapping of str to coefficient, default 0
        By variable, if there are several.
    correlation : coefficient or mapping of str to coefficient, default 0
        For all pairs of variables, or by pair, as in `{"x,y": 0.5}`.
    discount_rate : coefficient, default 0
        The killing rate. It may be 0, or negative in places.
    reward : coefficient, default 0
        The running reward, or under `"min"` the running cost. It may read the value, `U`.
    effort : Effort, optional
        A control that raises both the reward and the discount rate.
    power : PowerTerm, optional
        A power of the value. It excludes `effort`.
    sense : {"max", "min"}, default "max"
        Whether the controls maximise or minimise.
    stopping : coefficient, optional
        The obstacle: what stopping now is worth.
    horizon : Horizon, optional
        The last time and the terminal value. Without it the problem is stationary.
    regimes : Regimes, optional
        A Markov chain of regimes.
    parameters : mapping of str to float or sequence of float, optional
        Numbers that coefficients may read. A sequence has one for each regime.
    events : sequence of Event, optional
        What happens on given dates. They need a `horizon`.
    jumps : sequence of Jump, optional
        Moves of the state or the regime at random times.
    guess : coefficient, optional
        Where the iteration starts. If the reward reads `U`, give it the solution's sign, and at
        least its size.
    criterion : {"total", "average"}, default "total"
        Whether the value is the expected, discounted integral of the reward, or its long-run
        average for each unit of time.
    impulses : sequence of Impulse, optional
        Moves that one may make in no time, between regimes too.
    singular : sequence of Push, optional
        Directions in which one may push the state.

    Raises
    ------
    tensorbell.InputError
        If an argument is malformed, or a formula reads an unknown name.

    Examples
    --------
    The least time to leave (0, 1) at a speed of at most 2:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Control, Diffusion
    >>> model = Diffusion(
    ...     domain={"x": (0, 1)},
    ...     controls={"speed": Control(values=(-2, 2))},
    ...     drift="speed",
    ...     reward=1,
    ...     sense="min",
    ...     boundary=0,
    ... )
    >>> round(tb.solve(model).at(0.3), 6)
    0.15
    """

    def discretization(self) -> OD:
        """The scheme to use when none is chosen.

        Returns
        -------
        OD
            With its default options.
        """
        return OD()

    def simulator(self) -> tb.Simulator:
        """What the command `simulate` runs: `simulate` and `sample_paths`."""
        from tensorbell_hjb._simulation.estimate import simulate  # late: most runs only solve
        from tensorbell_hjb._simulation.sample import sample_paths

        settings = ["discretization.keep_steps=true"]
        return tb.Simulator(simulate, sample_paths, has_time_step=True, settings=settings)
