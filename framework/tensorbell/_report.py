"""A diagnosis in words, as fields for JSON, and as a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tensorbell._arrays import Vector
from tensorbell._errors import InputError, listing
from tensorbell._spectrum import Eigenvalue

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tensorbell._diagnosis import Diagnosis

_MOST_DRAWN = 60
_MOST_WORK = 1e8  # rows times edges, for the closures of strong irreducibility


def fields(found: Diagnosis) -> dict[str, object]:
    is_cheap = (
        not found.weakly_irreducible
        or found.order == 2
        or found.size * found.graph.nnz <= _MOST_WORK
    )
    names = [
        "order",
        "size",
        "z_tensor",
        "sdd",
        "wdd",
        "wcdd",
        "weakly_irreducible",
        "weakly_irreducibly_dominant",
    ]
    names += ["m_tensor", "strong_m", "strict_rows", "trapped_rows", "undominated_rows"]
    names += ["null_vector", "positive_vector", "existence", "uniqueness"]
    result = {name: getattr(found, name) for name in names}
    result |= {
        name: getattr(found, name) if is_cheap else None
        for name in ("irreducible", "irreducibly_dominant")
    }
    for name, bounds in {
        "min_eigenvalue": found.min_eigenvalue,
        "spectral_radius": found.spectral_radius,
    }.items():
        result |= {
            name: bounds.value if bounds and bounds.is_tight else None,
            f"{name}_bounds": bounds and [bounds.lower, bounds.upper],
        }
    return result | {"failing_policy": found.failing_policy if found.has_choices else None}


def describe(found: Diagnosis) -> str:
    facts, evidence = fields(found), {}
    weak = np.setdiff1d(np.arange(found.size), found.strict_rows)
    evidence["sdd"] = f"strict rows: {listing(found.strict_rows.tolist()) or 'none'}"
    if not found.wdd:
        evidence["wdd"] = f"not dominant: rows {listing(found.undominated_rows.tolist())}"
    if len(found.trapped_rows):
        evidence["wcdd"] = (
            f"no walk to a strict row from rows {listing(found.trapped_rows.tolist())}"
        )
    elif found.wcdd and len(weak) and not found.has_choices:
        evidence["wcdd"] = (
            f"a walk to a strict row: {listing(found.walk(int(weak[len(weak) // 2])) or [], 12)}"
        )
    if found.positive_vector is not None:
        evidence["strong_m"] = f"A z^(m-1) > 0 at z = {_vector(found.positive_vector)}"
    elif found.null_vector is not None:
        evidence["strong_m"] = f"A x^(m-1) = 0 at x = {_vector(found.null_vector)}"
    titles = {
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
    words: dict[object, str] = {True: "yes", False: "no", None: "?"}
    scope = " Each verdict is about every policy." if found.has_choices else ""
    lines = [f"Order {found.order}, size {found.size:,}. Rows count from 0.{scope}", ""]
    lines += [
        f"{title:29}{words[facts[key]]:5}{evidence.get(key, '')}".rstrip()
        for key, title in titles.items()
    ]
    if found.has_choices and found.failing_policy is not None:
        lines.append(
            f"{'a policy that is not w.c.d.d.':34}{listing(found.failing_policy.tolist(), 20)}"
        )
    for title, bounds in {
        "least eigenvalue": found.min_eigenvalue,
        "spectral radius": found.spectral_radius,
    }.items():
        if bounds is not None:
            lines.append(f"{title:29}{_bounded(bounds)}")
    return "\n".join([*lines, "", _conclusion(found)])


def _conclusion(found: Diagnosis) -> str:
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
            "The paper's results give uniqueness, but not existence: that needs every policy "
            "to be w.c.d.d., with no lower-order terms."
        )
    cause = (
        "the right side or a power is outside them"
        if found.strong_m
        else "they need strong M-tensors throughout"
    )
    hope = (
        " `solve` may still find an answer, and bounds it if so."
        if found.z_tensor and (found.has_choices or found.strong_m)
        else ""
    )
    return f"The paper's results give neither existence nor uniqueness: {cause}.{hope}"


def _vector(values: Vector) -> str:
    return f"({listing([f'{value:.6g}' for value in values[:9]] + [''] * (len(values) - 9), 6)})"


def _bounded(bounds: Eigenvalue) -> str:
    return f"{bounds.value:.12g} ± {(bounds.upper - bounds.lower) / 2:.1e}"


def draw(found: Diagnosis, figure: Figure) -> None:
    if found.size > _MOST_DRAWN:
        raise InputError(
            f"A graph of {found.size:,} rows is too large to draw; the limit is {_MOST_DRAWN}. "
            "Leave out --plot."
        )
    figure.set_size_inches(6, 6.2)
    axes = figure.add_subplot(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.axis("off")
    angles = 2 * np.pi * np.arange(found.size) / found.size
    x, y, radius = np.sin(angles), np.cos(angles), min(14, 450 / found.size)
    for i, j in zip(*found.graph.nonzero(), strict=True):
        if i != j:
            arrow = {
                "arrowstyle": "-|>",
                "color": "0.35",
                "connectionstyle": "arc3,rad=0.15",
                "shrinkA": radius,
                "shrinkB": radius,
            }
            axes.annotate("", (x[j], y[j]), (x[i], y[i]), arrowprops=arrow)
    others = np.setdiff1d(np.arange(found.size), np.union1d(found.strict_rows, found.trapped_rows))
    kinds = [
        ("strict", found.strict_rows, "#8ecae6", "s"),
        ("reaches a strict row", others, "white", "o"),
        ("trapped", found.trapped_rows, "#f4a261", "o"),
    ]
    for label, rows, colour, marker in kinds:
        axes.scatter(
            x[rows],
            y[rows],
            (1.8 * radius) ** 2,
            colour,
            marker=marker,
            edgecolors="0.2",
            label=label,
            zorder=3,
        )
    for row in range(found.size):
        axes.text(
            x[row], y[row], str(row), ha="center", va="center", fontsize=min(11, radius), zorder=4
        )
    figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=7 / radius)
