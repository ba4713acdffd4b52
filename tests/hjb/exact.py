"""A grid's Bellman equation, solved by policy iteration in decimals of many digits."""

from decimal import Decimal, localcontext

import numpy as np

DIGITS = 150


def exact_value(product, start):
    """The solution of a `ControlProduct`, by Newton's method on the best rows from `start`."""
    with localcontext(prec=DIGITS):
        value = [Decimal(entry) for entry in start.ravel().tolist()]
        for _ in range(200):
            rows = [best_row(product, node, value) for node in range(product.size)]
            previous, value = value, eliminate(rows)
            pairs = zip(previous, value, strict=True)
            if all(abs(new - old) <= abs(new).scaleb(-30) for old, new in pairs):
                return np.array(value, float).reshape(start.shape)
    raise AssertionError("The reference did not converge.")


def best_row(product, node, value):
    """The linearised row of the best choice, as entries by column with the right side at None."""
    if node in product.fixed:
        return {node: Decimal(1), None: Decimal(product.fixed_values[product.fixed == node][0])}
    better = min if product.sense == "max" else max

    def residual(row):
        return sum(entry * (-1 if key is None else value[key]) for key, entry in row.items())

    row = {node: Decimal(0), None: Decimal(0)}
    for terms in (product.common, *product.factors):
        count = max(map(len, terms.values()), default=1)
        shares = [share(product, terms, choice, node, value) for choice in range(count)]
        for key, entry in better(shares, key=residual).items():
            row[key] = row.get(key, 0) + entry
    if product.stopping is None:
        return row
    return better({node: Decimal(1), None: Decimal(product.stopping[node])}, row, key=residual)


def share(product, terms, choice, node, value):
    row = {node: Decimal(0), None: Decimal(0)}
    for part, array in terms.items():
        entry = Decimal(array[choice % array.shape[0], node % array.shape[1]])
        if not entry:
            continue
        if part == "rhs":
            row[None] += entry
        elif part == "coefficient":
            exponent = Decimal(product.exponent)
            power = entry * value[node] ** exponent
            row[node] -= exponent * power / value[node]
            row[None] += (1 - exponent) * power
        else:
            row[node] += entry
            if part != "slack":
                row[node + part] = -entry
    return row


def eliminate(rows):
    """Gaussian elimination, which for an M-matrix needs no pivoting."""
    for node, row in enumerate(rows):
        while (column := min(key for key in row if key is not None)) < node:
            factor = row.pop(column)
            for key, entry in rows[column].items():
                row[key] = row.get(key, 0) - factor * entry
        pivot = row.pop(node)
        rows[node] = {key: entry / pivot for key, entry in row.items()}
    value = {}
    for node in reversed(range(len(rows))):
        rhs = rows[node].pop(None)
        value[node] = rhs - sum(entry * value[key] for key, entry in rows[node].items())
    return [value[node] for node in range(len(rows))]
