"""The text of a problem file or of one value: TOML, even after a word processor has had it."""

import re
import tomllib
from pathlib import Path

from tensorbell._base.errors import InputError
from tensorbell._config.compiler import PASTED
from tensorbell._io.files import read_text

_QUOTED_WIDTH = 80  # characters of a faulty line that a message repeats
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)''', re.DOTALL
)
# What word processors put in place of quotes and spaces.
_TYPOGRAPHIC = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "\u200b": ""}
)


def read_tables(path: Path) -> dict[str, object]:
    """The tables of a problem file, as they are written."""
    text = read_text(path)
    try:
        return _parse(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() not in (".toml", "") and "[model" not in text:
            raise InputError(
                f"{path} is not a problem file, which is TOML. Name your data in the [model] table "
                "of one; `tensorbell check` also takes a bare tensor."
            ) from None
        shown = _quoted_line(text, error)
        raise InputError(
            f"{path} is not valid TOML. {error}{shown}. Put formulas, names and Greek keys in "
            "quotes, write 0.5 for a half, and use / in paths."
        ) from None


def parse_value(text: str) -> object:
    """A TOML value, or else the text as a string."""
    try:
        parsed = _parse(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    if len(parsed) > 1:  # further lines would have set other keys
        return text
    return parsed["value"]


def _parse(text: str) -> dict[str, object]:
    """TOML in which pasted signs and quotes count as plain ones, except inside strings."""
    for signs in (_TYPOGRAPHIC, PASTED):
        parts = _STRING_OR_COMMENT.split(text)
        parts[::2] = [part.translate(signs) for part in parts[::2]]
        text = "".join(parts)
    return tomllib.loads(text)


def _quoted_line(text: str, error: Exception) -> str:
    """The line to which a TOML error points, if it points to one."""
    match = re.search(r"line (\d+)", str(error))
    if match is None:
        return ""
    line = text.split("\n")[int(match[1]) - 1]
    return f": {line.strip()[:_QUOTED_WIDTH]}"
