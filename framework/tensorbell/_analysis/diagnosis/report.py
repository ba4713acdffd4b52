"""A diagnosis in words, and as fields for JSON."""

from __future__ import annotations

import numpy as np

from tensorbell._algebra.m_tensors.spectrum import Eigenvalue
from tensorbell._analysis.diagnosis.verdicts import Verdicts
from tensorbell._base.arrays import Vector
from tensorbell._base.errors import listing
from tensorbell._base.tables import wrapped

_MOST_WORK = 1e8  # rows times edges, for the closures of strong irreducibility
_ENTRIES_SHOWN = 6  # of a vector
_TITLE_WIDTH = 29
_EVIDENCE_COLUMN = 34
_TITLES = {
    "z_tensor": "Z-tensor",
    "sdd": "strictly dominant",
    "wdd": "weakly dominant",
    "wcdd": "weakly chained (w.c.d.d.)",
    "weakly_irreducible": "weakly irreducible",
    "irreducible": "irreducible",
    "weakly_irreducibly_dominant": "weakly irreducibly dominant",
    "irreducibly_dominant": "irreducibly dominant",
    "m_tensor": "M-tensor",
    "strong_m": "strong M-tensor",
}
_COSTLY = ("irreducible", "irreducibly_dominant")
_EVIDENCE = ("strict_rows", "trapped_rows", "undominated_rows", "null_vector", "positive_vector")
_EIGENVALUES = {"min_eigenvalue": "least eigenvalue", "spectral_radius": "spectral radius"}
_WORDS: dict[object, str] = {True: "yes", False: "no", None: "?"}


def fields(found: Verdicts) -> dict[str, object]:
    """What `check --json` reports."""
    skipped = _COSTLY if _is_costly(found) else ()
    result: dict[str, object] = {}
    for name in ("order", "size", *_TITLES, *_EVIDENCE, "existence", "uniqueness"):
        result[name] = None if name in skipped else getattr(found, name)
    for name in _EIGENVALUES:
        bounds = getattr(found, name)
        result[name] = bounds.value if bounds and bounds.is_tight else None
        result[f"{name}_bounds"] = bounds and [bounds.lower, bounds.upper]
    result["eigenvector"] = found.eigenvector
    result["eigenvector_is_unique"] = found.eigenvector_is_unique
    result["notes"] = list(found.notes)
    result |= {name: finding.data for name, finding in found.findings.items()}
    result["failing_policy"] = found.failing_policy if found.has_choices else None
    return result


def _is_costly(found: Verdicts) -> bool:
    """Whether strong irreducibility takes too long to decide for a report."""
    if found.order == 2 or not found.weakly_irreducible:
        return False
    return found.size * found.graph.nnz > _MOST_WORK


def describe(found: Verdicts) -> str:
    """What `check` prints."""
    facts = fields(found)
    evidence = _evidence(found)
    scope = " Each verdict is about every policy." if found.has_choices else ""
    heading = f"Order {found.order}, size {found.size:,}. Rows count from 0.{scope}"
    lines = [*map(wrapped, [heading, *found.notes]), ""]
    for key, title in _TITLES.items():
        lines.append(_row(title, _WORDS[facts[key]], evidence.get(key, "")))
    if found.has_choices and found.failing_policy is not None:
        choices = listing(found.failing_policy.tolist(), 20)
        lines.append(_row("a policy that is not w.c.d.d.", "", choices))
    for name, title in _EIGENVALUES.items():
        if (bounds := getattr(found, name)) is not None:
            lines.append(_row(title, _bounded(bounds)))
    if found.spectral_radius or found.min_eigenvalue:
        lines += _eigenvector_rows(found)
    for finding in found.findings.values():
        lines += ["", *map(wrapped, finding.lines)]
    return "\n".join([*lines, "", wrapped(_conclusion(found))])


def _row(title: str, verdict: str, evidence: str = "") -> str:
    """A row of the table, whose evidence wraps within its own column."""
    # Without a verdict the evidence takes its place, unless the title leaves no gap before it.
    is_in_place = not verdict and len(title) < _TITLE_WIDTH
    column = _TITLE_WIDTH if is_in_place else _EVIDENCE_COLUMN
    start = f"{title:{_TITLE_WIDTH}}{verdict}".ljust(column)
    return wrapped(evidence, start, " " * column).rstrip()


def _eigenvector_rows(found: Verdicts) -> list[str]:
    title = "Perron vector" if found.nonnegative else "eigenvector"
    if found.eigenvector is None:
        return [_row(title, "?", "none could be computed to eight digits")]
    is_unique = found.eigenvector_is_unique
    reason = "" if is_unique else "the tensor is weakly reducible"
    return [
        _row(title, "", _vector(found.eigenvector)),
        _row("unique up to a factor", _WORDS[is_unique], reason),
    ]


def _evidence(found: Verdicts) -> dict[str, str]:
    evidence = {"sdd": f"strict rows: {listing(found.strict_rows.tolist()) or 'none'}"}
    if not found.wdd:
        evidence["wdd"] = f"not dominant: rows {listing(found.undominated_rows.tolist())}"
    weak = np.setdiff1d(np.arange(found.size), found.strict_rows)
    if trapped := listing(found.trapped_rows.tolist()):
        evidence["wcdd"] = f"no walk to a strict row from rows {trapped}"
    elif found.wcdd and len(weak) and not found.has_choices:
        walk = found.walk(int(weak[len(weak) // 2])) or []
        evidence["wcdd"] = f"a walk to a strict row: {listing(walk, 12)}"
    if found.positive_vector is not None:
        evidence["strong_m"] = f"A z^(m-1) > 0 at z = {_vector(found.positive_vector)}"
    elif found.null_vector is not None:
        evidence["strong_m"] = f"A x^(m-1) = 0 at x = {_vector(found.null_vector)}"
    return evidence


def _conclusion(found: Verdicts) -> str:
    if found.existence and found.uniqueness:
        what = "solution" if found.order == 2 else "positive solution for a positive b"
        return f"The paper's results give existence and uniqueness: there is exactly one {what}."
    if found.existence:
        return (
            "The paper's results give existence, but not uniqueness: b has zeros. "
            "`solve` gives the largest nonnegative solution."
        )
    if found.uniqueness:
        return (
            "The paper's results give uniqueness, but not existence: with choices, that needs "
            "an equation without lower-order terms."
        )
    cause = "they need strong M-tensors throughout"
    if found.strong_m:
        cause = "the right side or a power is outside them"
    hope = ""
    if found.z_tensor and (found.has_choices or found.strong_m):
        hope = " `solve` may still find an answer, and bounds it if so."
    return f"The paper's results give neither existence nor uniqueness: {cause}.{hope}"


def _vector(values: Vector) -> str:
    shown = [f"{value:.6g}" for value in values[:_ENTRIES_SHOWN]]
    counted = [""] * (len(values) - len(shown))
    return f"({listing(shown + counted, _ENTRIES_SHOWN)})"


def _bounded(bounds: Eigenvalue) -> str:
    return f"{bounds.value:.12g} ± {(bounds.upper - bounds.lower) / 2:.1e}"
