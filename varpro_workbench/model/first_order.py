"""The modes of dc/dt = K c, with their derivatives along the rates and the start populations.

K = V B W with B block-diagonal. Usually the blocks are single eigenvalues. Where eigenvalues are
so close that V would be near singular, they form one block, whose exponential is a Taylor series
about their middle (the idea of the Schur-Parlett algorithm).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from varpro_workbench.core.batches import join
from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.model.modes import Modes, time_units
from varpro_workbench.model.scope import side_by_side
from varpro_workbench.spec.dual import Dual

# How much rounding may be amplified by taking modes apart.
_AMPLIFICATION = 2e3
# Eigenvalues within the first of these relative distances that is enough form one block.
_CLOSENESS = (1e-3, 1e-2, 0.05, 0.15, 0.3)


@dataclass(frozen=True)
class _Split:
    """V, W and B for some columns. Each of the n states belongs to one mode."""

    right: Array  # V: (columns, n, n)
    left: Array  # W
    rates: Array  # (columns, modes)
    membership: Array | None  # (n, modes); None if each state is a mode
    excess: Array | None  # B + rate, in each mode's unit of time
    together: Array  # (columns, n, n): states of one rate
    decouple: Callable[[Array], Array]  # X with B X - X B = G between different rates
    powers: int


def first_order(
    names: Sequence[str],
    sources: Array,
    changes: Array,
    rates: list[Dual],
    initial: list[Dual],
    span: float,
) -> Modes:
    """Reaction i drains compartment sources[i], and changes the populations by changes[i]."""
    speeds, start = side_by_side(rates), side_by_side(initial)
    if not np.isfinite(speeds).all():
        raise refuse("A rate is not a finite number. Check its expression and its start value.")
    matrix = (changes.T * speeds[:, None, :]) @ np.eye(len(names))[sources]
    moving = [i for i, rate in enumerate(rates) if rate.slopes]
    filled = [i for i, amount in enumerate(initial) if amount.slopes]

    def expand(split: _Split, start: Array) -> tuple[Array, Array, Array]:
        units = time_units(split.rates, span)
        terms = _terms(split, units, start, sources[moving], changes[moving], filled)
        return split.rates, units, terms

    if split := _by_eigenvectors(matrix, span):
        decay, units, terms = expand(split, start)
    elif len(matrix) == 1:
        decay, units, terms = expand(_by_blocks(matrix[0], span), start)
    else:
        start = np.broadcast_to(start, matrix.shape[:2])
        splits = (_by_eigenvectors(k[None], span) or _by_blocks(k, span) for k in matrix)
        each = [expand(split, j[None]) for split, j in zip(splits, start, strict=True)]
        decay = join([rates.astype(complex) for rates, _, _ in each], 1 / span)
        units = join([units for _, units, _ in each], span)
        terms = join([terms.astype(complex) for _, _, terms in each])
        if not decay.imag.any():
            decay, terms = decay.real, terms.real
    inputs = [rates[i] for i in moving] + [initial[i] for i in filled]
    slopes = [(source, terms[:, number + 1]) for number, source in enumerate(inputs)]
    return Modes(names, decay, units, terms[:, 0], slopes)


def _distances(values: Array, span: float) -> Array:
    """The gaps between eigenvalues, times the time for which both last."""
    decay = np.abs(values.real)
    slower = np.minimum(decay[..., :, None], decay[..., None, :])
    result: Array = np.abs(values[..., :, None] - values[..., None, :]) / np.maximum(
        slower, 1 / span
    )
    return result


def _by_eigenvectors(matrix: Array, span: float) -> _Split | None:
    try:
        values, right = np.linalg.eig(matrix)
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    distances = _distances(values, span)
    together = distances < 1e-14
    if not np.abs(left).max() < _AMPLIFICATION or ((distances < 1e-4) & ~together).any():
        return None
    inverse_gaps = 1 / np.where(together, np.inf, values[:, :, None] - values[:, None, :])
    return _Split(
        right, left, -values, None, None, together, lambda g: g * inverse_gaps[:, None], 2
    )


def _by_blocks(matrix: Array, span: float) -> _Split:
    from scipy.linalg import block_diag, schur, solve_sylvester
    from scipy.sparse.csgraph import connected_components

    values = np.linalg.eigvals(matrix)
    if np.iscomplexobj(values):
        matrix = matrix.astype(complex)
    distances, best = _distances(values, span), None
    for closeness in _CLOSENESS:
        count, labels = connected_components(distances < closeness, directed=False)
        own = [values[labels == label] for label in range(count)]
        middles = np.array(
            [(v.real.min() + v.real.max()) / 2 + v.mean() - v.real.mean() for v in own]
        )
        spreads = np.array(
            [np.abs(v - middle).max() for v, middle in zip(own, middles, strict=True)]
        )
        reach = float((spreads / np.maximum(np.abs(middles.real), 1 / span)).max())
        if reach > 0.7 and best is not None:
            break
        rights, lefts, blocks = [], [], []
        for label in range(count):

            def belongs(
                real: complex, imaginary: float = 0.0, mine: Array = labels == label
            ) -> bool:
                return bool(mine[np.abs(values - real - 1j * imaginary).argmin()])

            kind = "complex" if np.iscomplexobj(matrix) else "real"
            t, z, size = schur(matrix, kind, sort=belongs)
            coupling = np.zeros((size, 0))
            if size < len(t):
                coupling = solve_sylvester(t[:size, :size], -t[size:, size:], t[:size, size:])
            rights.append(z[:, :size])
            lefts.append(np.hstack([np.eye(size), coupling]) @ z.conj().T)
            blocks.append(t[:size, :size])
        amplification = np.abs(np.vstack(lefts)).max()
        if best is None or amplification < best[0]:
            best = amplification, rights, lefts, blocks, middles, reach
        if amplification < _AMPLIFICATION:
            break
    assert best is not None
    _, rights, lefts, blocks, middles, reach = best
    label_of = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    units = time_units(middles, span)[label_of]
    excess = (block_diag(*blocks) - np.diag(middles[label_of])) * units[:, None]
    # A block of size p needs p powers when its rates are equal, 2p with the derivatives, and as
    # many more as its spread takes to fall below rounding.
    extra = 0 if reach < 1e-15 else np.log(1e-15) / np.log(min(reach, 0.7))
    powers = 2 * max(map(len, blocks)) + int(extra)

    def decouple(couplings: Array) -> Array:
        result = np.zeros_like(couplings)
        for a, b in permutations(range(len(blocks)), 2):
            place = (0, slice(None), *np.ix_(label_of == a, label_of == b))
            first, second = blocks[a], blocks[b]
            system = np.kron(first, np.eye(len(second))) - np.kron(np.eye(len(first)), second.T)
            given = couplings[0][place[1:]]
            solved = np.linalg.solve(system, given.reshape(len(given), len(system)).T)
            result[0][place[1:]] = solved.T.reshape(given.shape)
        return result

    return _Split(
        np.hstack(rights)[None],
        np.vstack(lefts)[None],
        -middles[None],
        np.eye(len(blocks))[label_of],
        excess,
        (label_of[:, None] == label_of)[None],
        decouple,
        powers,
    )


def _terms(
    split: _Split, units: Array, start: Array, sources: Array, changes: Array, filled: list[int]
) -> Array:
    """The response, then its derivatives: (columns, 1 + inputs, components, modes, powers)."""
    right, left, count = split.right, split.left, len(sources)
    state = (left @ start[:, :, None])[:, None]  # (columns, 1, n, 1)
    shape = (len(state), 1 + count + len(filled), *right.shape[1:], split.powers)
    terms = np.zeros(shape, state.dtype)
    if split.membership is not None:
        units = units @ split.membership.T
    unit_starts = left[:, :, filled].transpose(0, 2, 1)[..., None]
    if count:
        # Reaction i changes K by changes[i] in column sources[i]: this is that, between states.
        couplings = (changes @ left.transpose(0, 2, 1))[..., None] * right[:, sources, None, :]
        apart = split.decouple(couplings)
        within = couplings * (split.together * units[:, :, None])[:, None]
        follower, turned = apart @ state, right[:, None] @ apart
    for power in range(split.powers):
        if power == 0 or split.excess is not None:
            terms[:, :1, :, :, power] = right[:, None] * state.swapaxes(2, 3)
            if filled:
                terms[:, 1 + count :, :, :, power] = right[:, None] * unit_starts.swapaxes(2, 3)
        if count:
            own = terms[:, 1 : 1 + count, :, :, power]
            own += right[:, None] * follower.swapaxes(2, 3)
            if power == 0 or split.excess is not None:
                own -= turned * state.swapaxes(2, 3)
            onward = 0.0 if split.excess is None else split.excess @ follower
            follower = within @ state + onward
        if split.excess is not None:
            state, unit_starts = split.excess @ state, split.excess @ unit_starts
    if split.membership is None:
        return terms
    return np.asarray(terms.swapaxes(3, 4) @ split.membership).swapaxes(3, 4)
