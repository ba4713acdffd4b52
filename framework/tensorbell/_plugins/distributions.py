"""Finding the entry points of plugins among the installed distributions.

`importlib.metadata.entry_points` would do, but one damaged distribution makes it raise an error
that names none. So each is read on its own.
"""

import importlib
import re
from importlib import metadata
from pathlib import PurePath

from attrs import Factory, frozen

from tensorbell._plugins.origin import Origin, canonical, cause_of

GROUP = "tensorbell"

# The first line of an entry_points.txt that is not blank or a comment.
_FIRST_LINE = re.compile(r"^\s*([^#;\s].*?)\s*$", re.MULTILINE)


@frozen
class Plugin:
    """An entry point in Tensorbell's group."""

    origin: Origin
    entry_point: metadata.EntryPoint

    @property
    def key(self) -> tuple[str, str]:
        """What identifies it in any version. Its name is unique only in its distribution."""
        return self.origin.plugin, canonical(self.origin.distribution)


@frozen
class Scan:
    """The installed plugins, and a message for each distribution that was skipped."""

    plugins: list[Plugin] = Factory(list)
    faults: list[str] = Factory(list)


def scan(disabled: frozenset[str]) -> Scan:
    """Find the plugins, except those whose entry point or distribution is `disabled`."""
    found = Scan()
    seen: set[str] = set()
    for distribution in metadata.distributions():
        folder = _folder_of(distribution)
        name = PurePath(folder).stem.partition("-")[0]
        file = "METADATA"
        try:
            text = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""
            stated_name = _header(text, "Name")
            name = stated_name or name
            # Of two copies, Python imports the one that comes first on the path.
            if canonical(name) in seen or canonical(name) in disabled:
                continue
            file = "entry_points.txt"
            entry_points = _entry_points(distribution)
            file = "METADATA"
            if entry_points and not stated_name:
                raise ValueError("it states no Name")
        except Exception as error:
            if canonical(name) not in seen | disabled:
                found.faults.append(
                    f"The distribution {name} was skipped, since {file} in {folder} is damaged: "
                    f"{cause_of(error)} Install it again, or remove it."
                )
            continue
        if stated_name:  # else it is a folder that an installer left behind
            seen.add(canonical(name))
        for entry_point in entry_points:
            if canonical(entry_point.name) not in disabled:
                origin = Origin(entry_point.name, name, _header(text, "Version"))
                found.plugins.append(Plugin(origin, entry_point))
    # The order of the path must not decide that of the components.
    found.plugins.sort(key=lambda plugin: (-plugin.origin.priority, plugin.key))
    return found


def forget_folder_listings() -> None:
    """Make Python notice the modules and distributions that were installed since it looked."""
    importlib.invalidate_caches()
    metadata.MetadataPathFinder().invalidate_caches()  # the above omits it before Python 3.11.9


def _folder_of(distribution: metadata.Distribution) -> str:
    """The `.dist-info` folder, which names a distribution whose METADATA cannot."""
    return str(getattr(distribution, "_path", distribution))  # there is no public way to ask


def _header(text: str, field: str) -> str:
    """One field of a METADATA file. Parsing all of every file would slow each command's start."""
    headers = text.partition("\n\n")[0]
    match = re.search(rf"^{field}:(.*)$", headers, re.MULTILINE | re.IGNORECASE)
    return match[1].strip() if match else ""


def _entry_points(distribution: metadata.Distribution) -> list[metadata.EntryPoint]:
    """A distribution's entry points in our group. Raises if the file is damaged."""
    first_line = _FIRST_LINE.search(distribution.read_text("entry_points.txt") or "")
    if first_line is None:
        return []
    if not re.fullmatch(r"\[.*\]", first_line[1]):  # Python would ignore the lines under it
        raise ValueError("it does not begin with a [group]")
    try:
        entry_points = list(distribution.entry_points.select(group=GROUP))
    except TypeError:
        raise ValueError("a line is not of the form name = module") from None
    names = [entry_point.name for entry_point in entry_points]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"it has the entry point {name!r} twice")
    return entry_points
