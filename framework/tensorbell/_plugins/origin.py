"""Where a component comes from, and whose claim to a name prevails."""

import re

from attrs import frozen

_OWN_DISTRIBUTION = "tensorbell"


@frozen
class Origin:
    """An entry point of a distribution. With no `plugin`, it is the user's own program."""

    plugin: str = ""
    distribution: str = ""
    version: str = ""

    @property
    def is_third_party(self) -> bool:
        """Whether it is a plugin that does not come with Tensorbell."""
        return bool(self.plugin) and self.distribution != _OWN_DISTRIBUTION

    @property
    def priority(self) -> int:
        """Of several components with one name, that with the highest priority is used.

        The user's own come first. Bundled ones come next, so that installing a package never
        breaks a default, or changes what a stored problem means.
        """
        if not self.plugin:
            return 2
        if self.is_third_party:
            return 0
        return 1

    def __str__(self) -> str:
        if not self.plugin:
            return "this program"
        return f"{self.distribution} (plugin {self.plugin})"


def canonical(name: str) -> str:
    """A name as installers compare it: `My_Plugin` is `my-plugin`."""
    return re.sub(r"[-_.]+", "-", name.strip().lower())


def cause_of(error: BaseException) -> str:
    """Another package's error as one sentence."""
    message = " ".join(str(error).split()).rstrip(".")
    return f"{type(error).__name__}: {message}."
