"""A model's kinetics as plain decays: their rates, and the matrices that give their spectra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.model.model import Model
from varpro_workbench.model.reactions import parse_reaction
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import Decays, Sequential
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.spec.dual import Dual, stack

# Beyond this amplification, two rates are equal and the decays cannot be taken apart.
_SINGULAR = 1e10


@dataclass(frozen=True)
class DecayModes:
    """Fastest first. Component c is the sum over d of matrix[d, c] exp(-rates[d] t).

    The two decays of a cycle's oscillating pair are its cosine and its sine.
    """

    rates: Dual  # (columns, decays)
    angular_frequencies: Array
    matrix: Dual  # (columns, decays, components)

    def evolution(self) -> Dual:
        """The like of `matrix` for a chain of the same rates, by Newton's interpolation formula."""
        count, rates = self.rates.value.shape[1], self.rates
        row, rows = Dual(np.where(self.angular_frequencies.any(), np.nan, np.ones((1, count)))), []
        for step in range(count):
            weighted = row.indexed((..., None)) * self.matrix
            rows.append(_mapped(lambda each: each[0].sum(axis=1), [weighted]))
            own = rates.indexed((slice(None), slice(step, step + 1)))
            row = row * ((own - rates) / own)
        return _mapped(lambda each: np.stack(np.broadcast_arrays(*each), axis=1), rows)


def _mapped(linear: Callable[[list[Array]], Any], numbers: Sequence[Dual]) -> Dual:
    """A linear function of some values, slopes included."""
    slopes = {
        name: linear([np.broadcast_to(n.slopes.get(name, 0.0), n.value.shape) for n in numbers])
        for name in dict.fromkeys(name for number in numbers for name in number.slopes)
    }
    return Dual(linear([number.value for number in numbers]), slopes)


def decay_modes(model: Model, scope: Scope) -> DecayModes | None:
    rates, matrices = [], []
    for term in model.terms:
        if found := _of_term(term, scope):
            spread = np.eye(len(model.components))[
                [model.components.index(c) for c in term.components]
            ]
            rates.append(found[0])
            matrices.append(_mapped(lambda each, to=spread: each[0] @ to, [found[1]]))  # type: ignore[misc]
    if not rates:
        return None
    columns = max(len(each.value) for each in matrices)

    def joined(each: list[Array]) -> Array:
        return np.concatenate([np.broadcast_to(a, (columns, *a.shape[1:])) for a in each], axis=1)

    rate, matrix = _mapped(joined, rates), _mapped(joined, matrices)
    order = np.arange(columns)[:, None], np.argsort(-rate.value.real, axis=1, kind="stable")
    rate, matrix = rate.indexed(order), matrix.indexed(order)
    turn = np.select([rate.value.imag < 0, rate.value.imag > 0], [2, -2j], 1)[:, :, None]
    return DecayModes(
        _mapped(lambda each: each[0].real, [rate]),
        np.abs(rate.value.imag),
        _mapped(lambda each: (each[0] * turn).real, [matrix]),
    )


def _of_term(term: Term, scope: Scope) -> tuple[Dual, Dual] | None:
    names, count = term.components, len(term.components)
    if isinstance(term, Decays):
        rates = stack(term._rates(scope))
        if not isinstance(term, Sequential):
            return rates, Dual(np.broadcast_to(np.eye(count), (len(rates.value), count, count)))
        sources, changes = np.eye(count), np.eye(count, k=1) - np.eye(count)
        initial = Dual(np.eye(1, count))
    elif isinstance(term, Scheme) and term.reactions and not term.nonlinear:
        reactions = [parse_reaction(text) for text in term.reactions]
        rates = stack([scope.value(rate) for rate in term.reactions.values()])
        sources = np.eye(count)[[names.index(reaction.reactants[0]) for reaction in reactions]]
        changes = np.array([reaction.changes(names) for reaction in reactions])
        initial = stack([scope.value(term.initial.get(name, 0.0)) for name in names])
    else:
        return None
    return _diagonalised(_mapped(lambda k: (changes.T * k[0][:, None]) @ sources, [rates]), initial)


def _diagonalised(matrix: Dual, initial: Dual) -> tuple[Dual, Dual]:
    """The rates of dc/dt = K c, and the amount of each decay in each compartment."""
    values, right = np.linalg.eig(matrix.value)
    singular = ~(np.linalg.cond(right) < _SINGULAR)
    right[singular] = np.eye(right.shape[1])
    left = np.linalg.inv(right)
    state = left @ initial.value[:, :, None]
    amounts = state * right.swapaxes(1, 2)
    gaps = values[:, None, :] - values[:, :, None]
    apart = np.abs(gaps) > 1e-13 * np.abs(values)[:, None, :]
    rate_slopes, amount_slopes = {}, {}
    for name in matrix.slopes | initial.slopes:
        coupling = left @ matrix.slopes.get(name, np.zeros_like(matrix.value)) @ right
        rate_slopes[name] = -coupling.diagonal(axis1=1, axis2=2)
        turn = np.where(apart, coupling / np.where(apart, gaps, 1), 0)
        moved = left @ initial.slopes.get(name, 0 * initial.value)[:, :, None] - turn @ state
        amount_slopes[name] = moved * right.swapaxes(1, 2) + state * (right @ turn).swapaxes(1, 2)
    # Equal rates along a one-way path are the diagonal of K, as the slopes above then assume.
    diagonal = matrix.value.diagonal(axis1=1, axis2=2)
    one_way = np.isclose(np.sort(values.real), np.sort(diagonal), rtol=1e-6, atol=0).all(axis=1)
    values = np.where((singular & one_way)[:, None], diagonal, values)
    lost = np.where(singular & ~one_way, np.nan, 1.0)[:, None]
    rates = Dual(-values, {name: slope * lost for name, slope in rate_slopes.items()})
    return rates, Dual(amounts, amount_slopes) * np.where(singular, np.nan, 1.0)[:, None, None]
