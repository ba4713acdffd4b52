"""The `.lab` files, which name sets of states."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from tensorbell.toolkit import Indices, Lines, read_text

_MAX_STATE_DIGITS = 18  # any number of this length fits a 64-bit integer


def read_labels(path: Path, size: int) -> dict[str, Indices]:
    """The states that have each label, by the label's name."""
    names, body = _declared_labels(path)
    members = defaultdict(list)
    for index, text in enumerate(body.texts):
        state, *labels = text.replace(":", " ", 1).split() or [""]
        is_state = state.isdecimal() and len(state) <= _MAX_STATE_DIGITS and int(state) < size
        if not (is_state and set(labels) <= names.keys()):
            raise body.fault(index, f"Expected a state below {size:,}, then declared labels.")
        for label in labels:
            members[label].append(int(state))
    return {name: np.array(members[label], np.intp) for label, name in names.items()}


def _declared_labels(path: Path) -> tuple[dict[str, str], Lines]:
    """Each label's name, by the word that stands for it; and the lines after the declaration.

    PRISM numbers its labels (`0="init"`, then `state: 0`). Storm uses their names throughout.
    """
    text = read_text(path)
    lines = Lines.read(path, text)
    declaration = re.search(r"#DECLARATION\s(.*?)#END", text, re.DOTALL)
    if declaration:
        names = {name: name for name in declaration[1].split()}
        line_count = sum(bool(line.strip()) for line in declaration[1].split("\n"))
        return names, lines.after(line_count)
    first_line = lines.texts[0] if lines.texts else ""
    names = dict(re.findall(r'(\d+)\s*=\s*"([^"]*)"', first_line))
    if not names:
        raise lines.fault(0, 'Expected labels such as 0="init", or Storm\'s #DECLARATION.')
    return names, lines.after(1)
