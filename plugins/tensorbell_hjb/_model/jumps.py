"""The `jumps` key, ready to evaluate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Switch
from tensorbell_hjb._model.events import read_destination
from tensorbell_hjb._model.function import REGIME, Function
from tensorbell_hjb._model.jump_options import Jump, Random
from tensorbell_hjb._model.statement import Statement


@frozen(eq=False)
class Density:
    """A random variable with a density, to be integrated between the roots of its `switches`."""

    key: str
    name: str
    density: Function
    lower: Function
    upper: Function
    switches: Sequence[Switch]

    @property
    def functions(self) -> list[Function]:
        """All that defines it."""
        return [self.density, self.lower, self.upper]

    @property
    def names(self) -> frozenset[str]:
        """What its law depends on."""
        return _names([*self.functions, *self.switches]) - {self.name}


@frozen(eq=False)
class Discrete:
    """A random variable with a list of values."""

    key: str
    name: str
    values: Sequence[Function]
    probabilities: Sequence[Function]

    @property
    def functions(self) -> list[Function]:
        """All that defines it."""
        return [*self.values, *self.probabilities]

    @property
    def names(self) -> frozenset[str]:
        """What its law depends on."""
        return _names(self.functions)


@frozen(eq=False)
class ParsedJump:
    """One kind of jump. Its `random` variables are independent."""

    key: str
    rate: Function
    to: Mapping[str, Function]
    random: Sequence[Density | Discrete]

    @property
    def functions(self) -> list[Function]:
        """All that defines it."""
        of_laws = [function for variable in self.random for function in variable.functions]
        return [self.rate, *self.to.values(), *of_laws]

    @property
    def landing_names(self) -> frozenset[str]:
        """What the law of the landing point depends on."""
        own = {variable.name for variable in self.random}
        return _names([*self.to.values(), *self.random]) - own


def read_jumps(model: Statement, known: set[str]) -> list[ParsedJump]:
    """The jumps in the order given. Their formulas may read the `known` names."""
    return [
        _read_jump(jump, f"model.jumps[{number}]", model, known)
        for number, jump in enumerate(model.jumps)
    ]


def _read_jump(jump: Jump, key: str, model: Statement, known: set[str]) -> ParsedJump:
    for name in jump.random:
        if name in known or name == REGIME:
            raise tb.InputError(
                f"The name of {key}.random.{name} is taken. It must differ from those of the "
                "variables, controls and parameters, from regime and, with a horizon, from t."
            )
        if not name.isidentifier():
            raise tb.InputError(f"{name!r} cannot stand in a formula. Use letters, digits and _.")
    if not jump.to:
        example = next(iter(model.domain))
        raise tb.InputError(f'{key}.to is empty. Say what moves, as in {{ {example} = "..." }}.')
    rate = Function.of(jump.rate, f"{key}.rate", known)
    to = read_destination(jump.to, f"{key}.to", model, known.union(jump.random))
    random: list[Density | Discrete] = []
    for name, given in jump.random.items():
        own_key = f"{key}.random.{name}"
        if name not in _names(to.values()):
            raise tb.InputError(f"{key}.to does not read {own_key}. Use it there, or leave it out.")
        of_density = [item is not None for item in (given.density, given.from_, given.to)]
        if all(of_density) and given.values is None and given.probabilities is None:
            random.append(_read_density(given, own_key, name, to, model, known))
        elif given.values and not any(of_density):
            random.append(_read_discrete(given, own_key, name, known))
        else:
            raise tb.InputError(
                f"{own_key} needs all of density, from and to, or else values and their "
                "probabilities."
            )
    return ParsedJump(key, rate, to, random)


def _read_density(
    given: Random,
    key: str,
    name: str,
    to: Mapping[str, Function],
    model: Statement,
    known: set[str],
) -> Density:
    density = Function.of(given.density, f"{key}.density", known | {name})
    lower = Function.of(given.from_, f"{key}.from", known)
    upper = Function.of(given.to, f"{key}.to", known)
    # The landing point may change branch too. That counts where all states share the root.
    shared = density.names.union(model.parameters, {name, REGIME})
    switches = [
        switch
        for function in (density, *to.values())
        for switch in (function.formula.switches if function.formula else ())
        if name in switch.names and switch.names <= shared
    ]
    return Density(key, name, density, lower, upper, switches)


def _read_discrete(given: Random, key: str, name: str, known: set[str]) -> Discrete:
    assert given.values
    count = len(given.values)
    probabilities = [1 / count] * count if given.probabilities is None else given.probabilities
    if len(probabilities) != count:
        raise tb.InputError(
            f"{key} has {count} values but {len(probabilities)} probabilities. Give one for each."
        )

    def functions(items: Sequence[object], part: str) -> list[Function]:
        return [Function.of(item, f"{key}.{part}[{i}]", known) for i, item in enumerate(items)]

    return Discrete(
        key, name, functions(given.values, "values"), functions(probabilities, "probabilities")
    )


def _names(readers: Iterable[Function | Switch | Density | Discrete]) -> frozenset[str]:
    return frozenset[str]().union(*[reader.names for reader in readers])
