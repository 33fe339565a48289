"""The modes of dc/dt = K c, with their derivatives along the rates and the start populations.

K = V B W with B block-diagonal. Usually the blocks are single eigenvalues. Where eigenvalues are
so close that V would be near singular, they form one block, whose exponential is a Taylor series
about their middle (the idea of the Schur-Parlett algorithm).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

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
class _Eigensystem:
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

    def expand(split: _Eigensystem, start: Array) -> tuple[Array, Array, Array]:
        units = time_units(split.rates, span)
        terms = _terms(split, units, start, sources[moving], changes[moving], filled)
        return split.rates, units, terms

    if len(matrix) == 1:
        decay, units, terms = expand(_split(matrix.tobytes(), len(names), span), start)
    elif split := _by_eigenvectors(matrix, span):
        decay, units, terms = expand(split, start)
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


@lru_cache(8)
def _split(entries: bytes, size: int, span: float) -> _Eigensystem:
    """Of one matrix, which datasets often share, and a response's parameters leave alone."""
    matrix = np.frombuffer(entries).reshape(size, size).copy()
    return _by_eigenvectors(matrix[None], span) or _by_blocks(matrix, span)


def _distances(values: Array, span: float) -> Array:
    """The gaps between eigenvalues, times the time for which both last."""
    decay = np.abs(values.real)
    slower = np.minimum(decay[..., :, None], decay[..., None, :])
    gaps = np.abs(values[..., :, None] - values[..., None, :])
    return np.asarray(gaps / np.maximum(slower, 1 / span))


def _by_eigenvectors(matrix: Array, span: float) -> _Eigensystem | None:
    try:
        values, right = np.linalg.eig(matrix)
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    distances = _distances(values, span)
    # Equal to rounding is harmless. Merely close is not, since the derivatives divide by the gap.
    together = distances < 1e-14
    if not np.abs(left).max() < _AMPLIFICATION or ((distances < 1e-4) & ~together).any():
        return None
    inverse_gaps = 1 / np.where(together, np.inf, values[:, :, None] - values[:, None, :])
    return _Eigensystem(
        right, left, -values, None, None, together, lambda g: g * inverse_gaps[:, None], 2
    )


def _clusters(linked: Array) -> Array:
    """Rows that mark the eigenvalues between which a chain of links runs."""
    while not ((wider := linked @ linked) == linked).all():
        linked = wider
    return np.asarray(linked[linked.argmax(axis=1) == np.arange(len(linked))])


def _by_blocks(matrix: Array, span: float) -> _Eigensystem:
    from scipy.linalg import get_lapack_funcs, schur

    form, vectors = schur(matrix, check_finite=False)
    if form.diagonal(-1).any():
        form, vectors = schur(matrix, "complex", check_finite=False)
    reorder, sylvester = get_lapack_funcs(("trsen", "trsyl"), (form,))

    def between(first: Array, second: Array, given: Array) -> Array:
        """X with first X - X second = given."""
        solved, scale, _ = sylvester(first, second, given, isgn=-1)
        return np.asarray(solved / scale)

    values, size = form.diagonal(), len(form)
    distances, best, tried = _distances(values, span), None, 0
    for closeness in _CLOSENESS:
        clusters = _clusters(distances < closeness)
        if len(clusters) == tried:
            continue
        tried, counts = len(clusters), clusters.sum(axis=1)
        highest, lowest = (np.where(clusters, s * values.real, -np.inf).max(1) for s in (1, -1))
        middles = (highest - lowest) / 2 + clusters @ (values - values.real) / counts
        spreads = (np.abs(values - middles[:, None]) * clusters).max(axis=1)
        reach = float((spreads / np.maximum(np.abs(middles.real), 1 / span)).max())
        if reach > 0.7 and best is not None:  # the Taylor series would converge too slowly
            break
        right, left, blocks = np.zeros((3, size, size), form.dtype)
        for cluster, end, count in zip(clusters, np.cumsum(counts), counts.tolist(), strict=True):
            t, z, *_ = reorder(cluster, form, vectors, job="N")
            own, back = slice(end - count, end), z.conj().T
            right[:, own], left[own] = z[:, :count], back[:count]
            blocks[own, own] = t[:count, :count]
            if count < size:
                coupling = between(blocks[own, own], t[count:, count:], t[:count, count:])
                left[own] += coupling @ back[count:]
        amplification = np.abs(left).max()
        if best is None or amplification < best[0]:
            best = amplification, right, left, blocks, counts, middles, reach
        if amplification < _AMPLIFICATION:
            break
    assert best is not None
    _, right, left, blocks, counts, middles, reach = best
    label_of = np.repeat(np.arange(len(counts)), counts)
    together = label_of[:, None] == label_of
    excess = (blocks - np.diag(middles[label_of])) * time_units(middles, span)[label_of, None]
    # A block of size p needs p powers when its rates are equal, 2p with the derivatives, and as
    # many more as its spread takes to fall below rounding.
    extra = 0 if reach < 1e-15 else np.log(1e-15) / np.log(min(reach, 0.7))
    powers = 2 * int(counts.max()) + int(extra)

    def decouple(couplings: Array) -> Array:
        gaps = blocks.diagonal()[:, None] - blocks.diagonal()
        result: Array = couplings / np.where(together, np.inf, gaps)  # right for single states
        for label in np.flatnonzero((counts > 1) & (counts < size)):
            own, rest = np.flatnonzero(label_of == label), np.flatnonzero(label_of != label)
            for rows, columns in [(own, rest), (rest, own)]:
                first, second = blocks[rows[:, None], rows], blocks[columns[:, None], columns]
                place = slice(None), rows[:, None], columns
                result[0][place] = [between(first, second, each) for each in couplings[0][place]]
        return result

    membership = np.eye(len(counts))[label_of]
    return _Eigensystem(
        right[None],
        left[None],
        -middles[None],
        membership,
        excess,
        together[None],
        decouple,
        powers,
    )


def _terms(
    split: _Eigensystem,
    units: Array,
    start: Array,
    sources: Array,
    changes: Array,
    filled: list[int],
) -> Array:
    """The response, then its derivatives: (columns, 1 + inputs, components, modes, powers)."""
    right, left, count = split.right, split.left, len(sources)
    first = (left @ start[:, :, None])[:, None]  # (columns, 1, n, 1)
    # In the states: the response, what follows it for each rate, and the response to each start.
    series = np.zeros(
        (len(first), 1 + count + len(filled), first.shape[2], split.powers), first.dtype
    )
    state, followers = series[:, :1], series[:, 1 : 1 + count]
    state[..., :1] = first
    if filled:
        series[:, 1 + count :, :, 0] = left[:, :, filled].transpose(0, 2, 1)
    if count:
        if split.membership is not None:
            units = units @ split.membership.T
        # Reaction i changes K by changes[i] in column sources[i]: this is that, between states.
        couplings = (changes @ left.transpose(0, 2, 1))[..., None] * right[:, sources, None, :]
        apart = split.decouple(couplings)
        within = couplings * (split.together * units[:, :, None])[:, None]
        followers[..., :1] = apart @ first
    for power in range(1, split.powers):
        if split.excess is not None:
            series[..., power] = series[..., power - 1] @ split.excess.T
        if count:
            followers[..., power : power + 1] += within @ state[..., power - 1 : power]
    terms: Array = right[:, None, :, :, None] * series[:, :, None]
    if count:
        terms[:, 1 : 1 + count] -= (right[:, None] @ apart)[..., None] * state[:, :, None]
    return terms if split.membership is None else split.membership.T @ terms
