"""Where pyglotaran solves another kinetic scheme than the one that is written."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from varpro_workbench.core.problem import Array

Rates = dict[tuple[str, str], str]  # by (to, from). (s, s) is a loss
Value = Callable[[str], float]

# Eigenvectors that amplify rounding by more than this cost pyglotaran the sixth digit.
_SINGULAR = 1e10
# An eigenvalue is real if its imaginary part is below this share of the fastest rate.
_ROUNDING = 1e-9


def chain(labels: list[str], rates: list[str]) -> tuple[Rates, dict[str, str]]:
    """The rates and inputs of compartments that each feed the next."""
    steps = zip([*labels[1:], labels[-1]], labels, strict=True)
    return dict(zip(steps, rates, strict=True)), dict.fromkeys(labels, "0") | {labels[0]: "1"}


def mistaken_chain(
    rates: Rates, inputs: dict[str, str], value: Value
) -> tuple[Rates, dict[str, str]] | None:
    """The chain that pyglotaran solves in place of a scheme, if that is not the scheme itself.

    It asks only that the inputs add up to 1, and that each compartment has one way out, which
    leads to the next. Where the last one's leads, and who has the input, it does not ask.
    """
    labels, amounts = list(inputs), np.array([value(each) for each in inputs.values()])
    ways = [[to for (to, s), k in rates.items() if s == label and value(k)] for label in labels]
    if amounts.sum() != 1 or ways[:-1] != [[label] for label in labels[1:]] or len(ways[-1]) != 1:
        return None
    if ways[-1] == labels[-1:] and not amounts[1:].any():
        return None
    return chain(labels, [rates[to, label] for (to,), label in zip(ways, labels, strict=True)])


def eigenvalues(rates: Rates, labels: list[str], value: Value) -> tuple[Array, bool]:
    """At the start, and whether pyglotaran can take the scheme apart by them."""
    matrix = np.zeros((len(labels), len(labels)))
    for (to, source), rate in rates.items():
        row, column = labels.index(to), labels.index(source)
        matrix[column, column] -= value(rate)
        matrix[row, column] += value(rate) * (to != source)
    if not np.isfinite(matrix).all():  # a fault of a parameter, which is told elsewhere
        return np.empty(0), True
    values, vectors = np.linalg.eig(matrix)
    real = np.abs(values.imag).max() <= _ROUNDING * np.abs(values).max()
    return values, bool(real and np.linalg.cond(vectors) < _SINGULAR)
