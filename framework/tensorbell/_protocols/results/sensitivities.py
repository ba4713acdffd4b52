"""The derivatives of a solution by time and by parameters, as the solution holds them."""

from collections.abc import Sequence
from typing import NoReturn, Protocol

from attrs import frozen

from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError
from tensorbell._protocols.results.linearization import Linearization


class Sensitivities(Protocol):
    """Computes each derivative when it is first read."""

    def names(self) -> Sequence[str]:
        """What `by` knows."""

    def by(self, name: str) -> Vector:
        """The derivative in every state, shaped as the value."""

    def linearization(self) -> Linearization:
        """That of the solved equation."""


@frozen
class NoSensitivities:
    """The `Sensitivities` of a solution that has no problem behind it."""

    def names(self) -> Sequence[str]:
        return ()

    def by(self, name: str) -> NoReturn:
        self.linearization()

    def linearization(self) -> NoReturn:
        raise InputError(
            "Only a solution that `solve` returns can be linearized, or differentiated by t or a "
            "parameter. A kept time step cannot."
        )
