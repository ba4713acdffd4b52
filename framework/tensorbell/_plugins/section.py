"""The registered components of one kind, each imported and checked when it is first asked for."""

from __future__ import annotations

import functools
import inspect
import pkgutil
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, cast

from attrs import define, field, frozen

from tensorbell._base.errors import InputError, PluginError, suggest
from tensorbell._plugins.imports import import_under_way, prints_to_stderr
from tensorbell._plugins.origin import Origin, cause_of

if TYPE_CHECKING:
    from tensorbell._protocols import Bidder

T = TypeVar("T")


class Source(Protocol):
    """What fills the sections of a registry; see `Loader`."""

    origin: Origin
    faults: list[str]
    has_work: bool

    def load_pending(self) -> None: ...

    def look_again(self) -> None: ...


@frozen
class _Claim(Generic[T]):
    """One registration of a name: a component, or the "module:attribute" that holds it."""

    origin: Origin
    target: T | str


@define
class Section(Generic[T]):
    """The registered components of one kind, by name.

    Attributes
    ----------
    kind : str
        What it holds, such as "pivot". This is also the name of their table in a problem file.
    """

    kind: str
    _source: Source = field(repr=False, eq=False)
    _protocol: str = ""
    _claims: dict[str, list[_Claim[T]]] = field(factory=dict, repr=False)
    # For each name, the claims of the highest priority. Two or more are a clash.
    _holders: dict[str, list[_Claim[T]]] = field(factory=dict, repr=False)
    _loaded: dict[str, T] = field(factory=dict, repr=False)
    _bidders: list[Bidder[object, Any]] | None = field(default=None, repr=False)

    def add(self, name: str, component: T | str) -> None:
        """Register a component.

        Parameters
        ----------
        name : str
            The name by which users choose it. Outside a plugin's hook, this replaces whatever
            had the name, as a notebook would expect.
        component : object or str
            The component, or the "module:attribute" from which to import it when it is needed.

        Raises
        ------
        PluginError
            If the name is empty or "auto".
        """
        if not isinstance(name, str) or name in ("", "auto"):
            raise PluginError(f"{name!r} cannot name a {self.kind}. Call add(name, component).")
        origin = self._source.origin
        others = [claim for claim in self._claims.get(name, []) if claim.origin != origin]
        self._set_claims(name, [*others, _Claim(origin, component)])

    def names(self) -> list[str]:
        """List the registered names.

        Returns
        -------
        list of str
            In the order of their registration.
        """
        if self._source.has_work:
            self._source.load_pending()
        return list(self._claims)

    def has(self, name: str) -> bool:
        """Whether a name is registered. Before saying no, it looks for new plugins."""
        if name not in self._claims:
            self._source.look_again()
        return name in self._claims

    def get(self, name: str) -> T:
        """Import a component, and check it against its protocol.

        Parameters
        ----------
        name : str
            Its registered name. For an unknown one, newly installed plugins are loaded first.

        Returns
        -------
        object
            The class, reader, path or command that was registered.

        Raises
        ------
        InputError
            If nothing has the name.
        PluginError
            If two plugins claim it, or it cannot be imported or does not fit its protocol.
        """
        if name in self._loaded:
            return self._loaded[name]
        if not self.has(name):
            unknown = f"Unknown {self.kind} {name!r}. {suggest(name, self._claims)}"
            raise InputError(" ".join([unknown, *self._source.faults]))
        claim, *rivals = self._holders[name]
        if rivals:
            claimants = " and ".join(map(str, self.origins(name)))
            raise PluginError(
                f"The {self.kind} {name!r} is claimed by {claimants}. Rename one, or switch it off "
                "with TENSORBELL_DISABLE=distribution."
            )
        component = self._resolve(name, claim)
        self._loaded[name] = component
        return component

    def origins(self, name: str) -> list[Origin]:
        """Where the component of this name comes from: several places if they clash."""
        return [claim.origin for claim in self._holders.get(name, ())]

    def credit(self, name: str, versions: dict[str, str]) -> None:
        """Add the distribution that a component comes from to `versions`."""
        for claim in self._holders.get(name, ()):
            origin = claim.origin
            if origin.plugin:
                versions[origin.distribution] = origin.version

    def bidders(self) -> list[Bidder[object, Any]]:
        """An instance of each working component that takes part in automatic selection."""
        if self._source.has_work:
            self._source.load_pending()
        if self._bidders is not None:
            return self._bidders
        found = []
        is_complete = True
        for name in list(self._claims):
            try:
                cls: Any = self.get(name)
                if hasattr(cls, "bids"):
                    found.append(cls())
            except Exception:  # asking for a broken one by name gives the cause
                # If its own module is solving something, it may exist once that is imported.
                if import_under_way() is not None:
                    is_complete = False
        if is_complete:
            self._bidders = found
        return found

    def name_of(self, cls: type, *, look_again: bool = False) -> str | None:
        """The name under which a class is registered, if it is.

        Every solve asks this, also of classes that are not registered, so it looks for new
        plugins only on request.
        """
        if look_again and self.name_of(cls) is None:
            self._source.look_again()
        for name, loaded in self._loaded.items():
            if loaded is cls:
                return name
        suffix = f":{cls.__name__}"
        for name, claims in tuple(self._holders.items()):  # an import may register more
            target = claims[0].target
            if target is cls:
                return name
            if isinstance(target, str) and target.endswith(suffix):
                try:
                    if self.get(name) is cls:
                        return name
                except PluginError:
                    continue
        return None

    def misfit(self, cls: type) -> str:
        """What a class lacks of this kind's protocol, as the end of a sentence; else ""."""
        if not self._protocol:
            return ""
        fault = _protocol_fault(cls, self._protocol)
        if fault is None:
            return ""
        article = "an" if self._protocol[0] in "AEIOU" else "a"
        return f"is not {article} {self._protocol}: {fault}"

    def withdraw(self, origin: Origin) -> None:
        """Remove all that one plugin has registered."""
        for name, claims in list(self._claims.items()):
            others = [claim for claim in claims if claim.origin != origin]
            if len(others) < len(claims):
                self._set_claims(name, others)

    def overruled(self) -> Iterator[str]:
        """A message for each component that is left out because a bundled one has its name."""
        for name, claims in self._claims.items():
            holder = self._holders[name][0].origin
            for claim in claims:
                if holder.plugin and claim.origin.priority < holder.priority:
                    yield (
                        f"The {self.kind} {name!r} of {claim.origin} is left out: that name is "
                        f"claimed by {holder}. Rename it, or switch it off with "
                        f"TENSORBELL_DISABLE={claim.origin.distribution}."
                    )

    def _set_claims(self, name: str, claims: list[_Claim[T]]) -> None:
        if claims:
            highest = max(claim.origin.priority for claim in claims)
            self._holders[name] = [claim for claim in claims if claim.origin.priority == highest]
            self._claims[name] = claims
        else:
            del self._claims[name]
            del self._holders[name]
        self._loaded.pop(name, None)
        self._bidders = None

    def _resolve(self, name: str, claim: _Claim[T]) -> T:
        subject = f"The {self.kind} {name!r} of {claim.origin}"
        component: object = claim.target
        if isinstance(component, str):
            try:
                with prints_to_stderr(claim.origin):
                    component = pkgutil.resolve_name(component)
            except (Exception, SystemExit) as error:
                raise PluginError(f"{subject} cannot be imported: {cause_of(error)}") from error
        if self._protocol:
            if not isinstance(component, type):
                raise PluginError(f"{subject} must be a class.")
            fault = self.misfit(component)
            if fault:
                raise PluginError(f"{subject} {fault}.")
        return cast(T, component)


@functools.lru_cache(maxsize=256)
def _protocol_fault(cls: type, protocol_name: str) -> str | None:
    """The first method of a protocol that a class lacks, or that takes other arguments."""
    # By name, since the protocols import NumPy, and `tensorbell --help` must not.
    protocol: Any = pkgutil.resolve_name(f"tensorbell._protocols:{protocol_name}")
    for name, wanted in vars(protocol).items():
        if name.startswith("_"):
            continue
        arguments = list(inspect.signature(wanted).parameters)
        signature = f"{name}({', '.join(arguments)})"
        method = inspect.getattr_static(cls, name, None)
        if method is None:
            return f"it has no method {signature}"
        if inspect.isfunction(method):
            try:
                inspect.signature(method).bind(*arguments)
            except TypeError:
                return f"its method must be {signature}"
    return None
