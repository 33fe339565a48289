"""A model's kinetics as plain decays: their rates, and the matrices that give their spectra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.model.model import Model
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import Decays, Sequential, as_scheme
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
        names = list(self.rates.slopes | self.matrix.slopes)
        rates, matrix = _packed(self.rates, names), _packed(self.matrix, names)
        count = rates.shape[2]
        row = np.zeros(rates.shape)
        row[0] = np.nan if self.angular_frequencies.any() else 1.0
        rows = []
        for step in range(count):
            rows.append(row)
            own = rates[:, :, step : step + 1]
            factor = (rates[0] * own / own[0] - rates) / own[0]
            factor[0] = 1 - rates[0] / own[0]
            row = _product(np.multiply, row, factor)
        return _unpacked(_product(np.matmul, np.stack(rows, axis=2), matrix), names)


# Below, an array holds a value and then its slope along each name, on a first axis.


def _packed(number: Dual, names: Sequence[str]) -> Array:
    packed = np.zeros((1 + len(names), *number.value.shape))
    packed[0] = number.value
    for name, slope in number.slopes.items():
        packed[1 + names.index(name)] = slope
    return packed


def _unpacked(packed: Array, names: Sequence[str]) -> Dual:
    return Dual(packed[0], dict(zip(names, packed[1:], strict=True)))


def _product(times: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
    result = times(first, second[:1])
    result[1:] += times(first[:1], second[1:])
    return result


def decay_modes(model: Model, scope: Scope) -> DecayModes | None:
    found = [(term, each) for term in model.terms if (each := _of_term(term, scope))]
    if not found:
        return None
    inputs = [number for _, each in found for number in each[:2]]
    names = list(dict.fromkeys(name for number in inputs for name in number.slopes))
    columns = max(len(number.value) for number in inputs)
    shape = (1 + len(names), columns, sum(len(term.components) for term, _ in found))
    rates, matrix = np.zeros(shape, complex), np.zeros((*shape, len(model.components)), complex)
    start = 0
    for term, (speeds, initial, effects) in found:
        own = slice(start, start + len(term.components))
        first = model.components.index(term.components[0])
        amounts = matrix[:, :, own, first : first + len(term.components)]
        if effects is None:
            rates[:, :, own], amounts[0] = _packed(speeds, names), np.eye(len(term.components))
        else:
            kinetics = np.einsum("ncr,rij->ncij", _packed(speeds, names), effects)
            rates[:, :, own], amounts[:] = _diagonalised(kinetics, _packed(initial, names))
        start = own.stop
    order = slice(None), np.arange(columns)[:, None], np.argsort(-rates[0].real, kind="stable")
    rates, matrix = rates[order], matrix[order]
    turn = np.where(rates[0].imag == 0, 1, np.where(rates[0].imag < 0, 2, -2j))[:, :, None]
    return DecayModes(
        _unpacked(rates.real, names), np.abs(rates[0].imag), _unpacked((matrix * turn).real, names)
    )


def _of_term(term: Term, scope: Scope) -> tuple[Dual, Dual, Array | None] | None:
    """The rates, the start populations, and what each rate adds to K, unless K is diagonal."""
    names, unit = term.components, np.eye(len(term.components))
    if isinstance(term, Decays):
        changes = np.eye(len(names), k=1) - unit
        effects = changes[:, :, None] * unit[:, None, :] if isinstance(term, Sequential) else None
        return stack(term._rates(scope)), Dual(unit[:1]), effects
    if not isinstance(term, Scheme) or not term.reactions or term.nonlinear:
        return None
    network = term.network
    return (
        stack([scope.value(rate) for rate in term.reactions.values()]),
        stack([scope.value(term.initial.get(name, 0.0)) for name in names]),
        network.changes[:, :, None] * unit[network.sources, None, :],
    )


def _diagonalised(matrix: Array, initial: Array) -> tuple[Array, Array]:
    """The rates of dc/dt = K c, and the amount of each decay in each compartment."""
    values, right = np.linalg.eig(matrix[0])
    sizes = np.linalg.svd(right, compute_uv=False)
    singular = ~(sizes[:, 0] < _SINGULAR * sizes[:, -1])
    if singular.any():
        # Equal rates along a one-way path are the diagonal of K, with its slopes.
        right[singular] = np.eye(right.shape[1])
        diagonal = matrix[0].diagonal(axis1=1, axis2=2)
        one_way = np.isclose(np.sort(values.real), np.sort(diagonal), rtol=1e-6, atol=0).all(axis=1)
        values = np.where((singular & one_way)[:, None], diagonal, values)
    left = np.linalg.inv(right)
    coupling = left @ matrix @ right
    rates = -coupling.diagonal(axis1=2, axis2=3)
    rates[0] = -values
    if singular.any():
        rates[1:, singular & ~one_way] = np.nan
    gaps = values[:, None, :] - values[:, :, None]
    apart = np.abs(gaps) > 1e-13 * np.abs(values)[:, None, :]
    turn = coupling * (apart / np.where(apart, gaps, 1))  # how the eigenvectors mix
    state = left @ initial[..., None]
    state[1:] -= turn[1:] @ state[0]
    turn[0] = np.eye(right.shape[1])
    amounts = _product(np.multiply, state, (right @ turn).swapaxes(2, 3))
    return rates, amounts * np.where(singular, np.nan, 1.0)[:, None, None]


def chain_of(term: Term, scope: Scope) -> list[tuple[str, Dual]]:
    """Each compartment with its rate, in order, if the term is one unbranched chain."""
    term = as_scheme(term) or term
    if not isinstance(term, Scheme) or term.nonlinear or term.pulses:
        return []
    steps = zip(term.network.reactions, term.reactions.values(), strict=True)
    onward = {reaction.reactants: (reaction.products, rate) for reaction, rate in steps}
    state, chain = tuple(name for name, amount in term.initial.items() if amount != 0), []
    while state in onward:
        products, rate = onward.pop(state)
        chain.append((state[0], scope.value(rate)))
        state = products
    closed = any(state == (name,) for name, _ in chain)
    return chain if len(chain) == len(term.reactions) and not closed else []
