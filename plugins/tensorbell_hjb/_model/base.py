"""A diffusion as the schemes and results see it: stated and parsed, with no scheme of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Self

from attrs import asdict, field, frozen

import tensorbell as tb
from tensorbell.toolkit import Point
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.point import locate
from tensorbell_hjb._model.statement import Statement


@frozen(kw_only=True, repr=False)
class BaseDiffusion(Statement):
    """All of `Diffusion` but its default scheme: the type by which schemes and results know it.

    It is for annotations. To state a model, create a `Diffusion`, which lists the parameters.
    """

    _parsed: ParsedModel = field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        object.__setattr__(self, "_parsed", ParsedModel(self))

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        given = asdict(self, recurse=False)
        del given["_parsed"]  # parsed formulas cannot be pickled
        return partial(type(self), **given), ()

    def __repr__(self) -> str:
        parts = [
            f"{name} in [{lower:g}, {upper:g}]" for name, (lower, upper) in self.domain.items()
        ]
        counts = {
            "regime": len(self._parsed.rates) if self.regimes else 0,
            "control": len(self.controls),
            "jump": len(self.jumps),
            "impulse": len(self.impulses),
            "singular control": len(self.singular),
            "event": len(self.events),
        }
        parts += [f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count]
        parts += [key for key in ("effort", "power", "stopping") if getattr(self, key) is not None]
        terms = [f"sense={self.sense!r}"]
        if self.horizon:
            terms.append(f"horizon={self.horizon.length:g}")
        if self._parsed.is_average:
            terms.append(f"criterion={self.criterion!r}")
        return f"<{type(self).__name__}: {', '.join(parts)}; {', '.join(terms)}>"

    def locate(self, point: Point) -> tuple[list[float], int]:
        """The coordinates and regime of a point.

        Parameters
        ----------
        point : float, sequence, str or mapping
            Such as `0.5`, `(0.5, 0.2)`, `"x=0.5,regime=1"` or `{"x": 0.5}`.

        Returns
        -------
        coordinates : list of float
            In the order of `domain`.
        regime : int
            0 if the model has no regimes.

        Raises
        ------
        tensorbell.InputError
            If the point is malformed, or lies outside the domain.
        """
        return locate(self._parsed, point)

    def variables(self) -> list[str]:
        """What the value is a function of.

        Returns
        -------
        list of str
            The names in `domain`, and with a horizon "t".
        """
        return [*self.domain, "t"] if self.horizon else list(self.domain)

    def discretization(self) -> tb.Discretization[Self, tb.Solution]:
        """The scheme to use when none is chosen, which `Diffusion` supplies.

        Raises
        ------
        tensorbell.InputError
            Always, in this class.
        """
        raise tb.InputError("A BaseDiffusion has no default scheme. Create a Diffusion instead.")


def parsed_model(model: BaseDiffusion) -> ParsedModel:
    """The model, ready to evaluate. A method for this would be part of the public interface."""
    return model._parsed  # noqa: SLF001 (this module defines it)
