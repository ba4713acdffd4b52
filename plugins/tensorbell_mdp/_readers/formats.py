"""Which reader a file of transitions goes to."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import tensorbell as tb
from tensorbell.toolkit import reading
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._readers.explicit.model import read_explicit
from tensorbell_mdp._readers.tables.headings import Headings
from tensorbell_mdp._readers.tables.model import pairs_of_csv, pairs_of_workbook

_WORKBOOKS = (".xlsx", ".xlsm")
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_OTHER_SPREADSHEETS = (".xlsb", ".ods", ".numbers")


def read_file(
    path: str | Path,
    *,
    rewards: str | Path | Sequence[str | Path],
    labels: str | Path | None,
    encoding: str | None,
    columns: Mapping[str, str] | None,
    sheet: str | None,
    needs_rewards: bool,
) -> Pairs:
    """From explicit files or a workbook if the name says so, and otherwise from a CSV table."""
    if hasattr(path, "columns"):
        raise tb.InputError("from_file takes the name of a file. For a table, use from_dataframe.")
    path = Path(path)
    name = path.name.lower()
    if isinstance(rewards, str | Path):
        rewards = [rewards]
    if sheet is not None and not name.endswith(_WORKBOOKS):
        raise tb.InputError(f"model.sheet goes with an .xlsx file. Leave it out for {path}.")
    if name.endswith((".tra", ".tra.gz")):
        if columns:
            raise tb.InputError(f"model.columns goes with a table. Leave it out for {path}.")
        label_file = Path(labels) if labels else None
        return read_explicit(path, list(map(Path, rewards)), label_file)

    if rewards or labels:
        raise tb.InputError(
            "model.rewards and model.labels go with a .tra file. A table has its own reward column."
        )
    if name.endswith(_OTHER_SPREADSHEETS) or _is_binary_xls(path):
        raise tb.InputError(f"{path.suffix} files are not read. Save {path} as .xlsx or as CSV.")
    headings = Headings(columns, needs_rewards=needs_rewards)
    if name.endswith(_WORKBOOKS):
        return pairs_of_workbook(path, sheet, headings)
    return pairs_of_csv(path, encoding, headings)


def _is_binary_xls(path: Path) -> bool:
    """Many programs give this ending to a text file, so the first bytes decide."""
    if path.suffix.lower() != ".xls":
        return False
    with reading(path), path.open("rb") as file:
        return file.read(len(_XLS_MAGIC)) == _XLS_MAGIC
