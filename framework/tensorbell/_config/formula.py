"""Formulas: arithmetic on arrays, and nothing else."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, suggest
from tensorbell._config.compiler import Compiler, Program, brief
from tensorbell._config.operations import CONSTANTS
from tensorbell._config.roots import Switch, find_roots

MAX_LENGTH = 10_000


@frozen
class Formula:
    """A parsed formula, as problem files write them. Make one with `Formula.parse`.

    Attributes
    ----------
    text : str
        The formula as it was written.
    key : str
        The key under which it stands, for error messages.
    names : frozenset of str
        The variables and parameters that it reads.
    switches : tuple of Switch
        The places in it that choose a branch, inner ones first.

    Examples
    --------
    >>> import numpy as np
    >>> from tensorbell.toolkit import Formula
    >>> payoff = Formula.parse("max(strike - s, 0)", "model.stopping")
    >>> sorted(payoff.names)
    ['s', 'strike']
    >>> payoff.evaluate({"s": np.array([80.0, 120.0]), "strike": 100.0}).tolist()
    [20.0, 0.0]
    """

    text: str
    key: str
    names: frozenset[str]
    _program: Program
    switches: tuple[Switch, ...] = ()

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def parse(text: str, key: str = "formula") -> Formula:
        """Parse a formula. Nothing is passed to `eval`.

        Parameters
        ----------
        text : str
            The formula.
        key : str, default "formula"
            The key under which it stands, for error messages.

        Returns
        -------
        Formula

        Raises
        ------
        InputError
            If the text is not arithmetic, or is too long or too deeply nested.
        """
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"{key} has {len(text):,} characters; the limit for a formula is {MAX_LENGTH:,}. "
                "In Python, give a function instead."
            )
        compiler = Compiler(text, key)
        program = np.errstate(all="ignore")(compiler.run())
        return Formula(text, key, frozenset(compiler.read), program, tuple(compiler.switches))

    def require(self, known: Mapping[str, object] | set[str]) -> None:
        """Check that the formula reads only known names.

        Parameters
        ----------
        known : mapping or set of str
            The names that will have values. `pi` and `inf` always have one.

        Raises
        ------
        InputError
            If it reads another name.
        """
        for name in self.names:
            if name not in known and name not in CONSTANTS:
                raise InputError(
                    f"{self.key} = {brief(self.text)} has the unknown name {name!r}. "
                    + suggest(name, [*sorted(known), "pi"])
                )

    def evaluate(self, values: Mapping[str, Vector | float]) -> Vector:
        """Compute the formula, with NumPy's broadcasting.

        Parameters
        ----------
        values : mapping of str to ndarray or float
            The value of each name.

        Returns
        -------
        ndarray
            Doubles, which may be NaN or infinite. It may be read-only, or one of `values`.

        Raises
        ------
        InputError
            If a name has no value.
        """
        try:
            return self._program(values)
        except KeyError:
            self.require(values)
            raise

    def roots(self, name: str, lower: float, upper: float, values: Mapping[str, float]) -> Vector:
        """Where the formula may jump as one name runs over an interval.

        Each comparison, `floor`, `ceil` and `sign` is searched on its own, so the ends of a
        narrow pulse and the root of an equality are found too.

        Parameters
        ----------
        name : str
            The name that varies.
        lower, upper : float
            The ends of its interval.
        values : mapping of str to float
            Other names. A comparison that reads a name without a value is left out.

        Returns
        -------
        ndarray
            The roots, in rising order.

        Raises
        ------
        InputError
            If there are too many to list.

        Examples
        --------
        >>> from tensorbell.toolkit import Formula
        >>> pulse = Formula.parse("x * (abs(t - 0.5) < width)")
        >>> pulse.roots("t", 0, 1, {"width": 1e-6}).round(9).tolist()
        [0.499999, 0.500001]
        """
        known = {name, *values, *CONSTANTS}
        switches = [item for item in self.switches if name in item.names and item.names <= known]
        if not any(switch.jumps for switch in switches):
            return np.empty(0)
        try:
            return find_roots(switches, name, lower, upper, values)
        except InputError as error:
            raise InputError(
                f"{self.key} = {brief(self.text)} cannot be followed in {name}. {error} "
                "Write it with fewer jumps."
            ) from None
