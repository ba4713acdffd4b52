"""The names that users give to states, actions, keys and solutions."""

import unicodedata


def canonical_name(name: object) -> str:
    """One spelling for names that look alike: an accent may be typed in two ways."""
    return unicodedata.normalize("NFC", str(name).strip())


def as_label(name: object) -> str:
    """A name with nothing in it that Matplotlib would typeset as mathematics."""
    return str(name).replace("$", r"\$")
