"""`noise: correlated`: the covariance across traces, as a diagonal and a few shared shapes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from varpro_workbench.analysis.editing.structure import guides_of
from varpro_workbench.core.generalised import Generalised
from varpro_workbench.core.problem import Array, Weights
from varpro_workbench.core.projection import Point
from varpro_workbench.data.repeats import Repeats
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.errors.pattern import Leftover, shared_factors

# More shapes would be told poorly by one scan, and cost much time. `auto` allows for the rest.
_MOST_SHAPES = 4
_LEAST_POINTS = 20  # of a trace, to tell its noise from its shape
_MOST_ENTRIES = 6e7  # of the matrix between the amplitudes and the shared noise: about 0.5 GB
# No trace's own noise is taken for less than this part of the noise that it shares. Or else a few
# traces that the shapes happen to fit would decide the whole fit.
LEAST_OWN = 0.02


def whitened(binding: Binding, point: Point) -> tuple[Generalised, int]:
    """The problem under the noise that the residual at `point` shows, and that noise's unknowns.

    Where there are repeats, they show the noise instead, and it costs the fit no unknowns.
    The weights are scaled to the volume of the user's own, so that the objective can be compared
    between models, and with that of a plain fit.
    """
    blocks, volume, points, unknowns = list(binding.blocks.values()), 0.0, 0, 0
    loadings = [np.zeros((len(block.data), 0)) for block in blocks]
    guided = guides_of(binding.analysis) if len(blocks) > 1 else {}
    for number, (name, block) in enumerate(binding.blocks.items()):
        if name in guided:
            continue
        weights, curves = block.weights.dense(), point.bases[number].curves()
        traces = binding.traces[name]
        if (noise := _of_repeats(traces.repeats, weights)) is None:
            # Less what its own curves can take up, the data are the residual of any amplitudes.
            leftover = Leftover.of(block.data * weights, weights, curves)
        values, freedom = noise or (leftover.values[:, None], leftover.freedom[:, None])
        with within("datasets", name):
            level, envelope, own = _noise(values, freedom, traces.grid.points)
        old = block.weights
        new = Weights(old.patterns / envelope, old.pattern, old.scale / level)
        volume += 2 * (np.log(level)[:, None] + np.log(envelope))[weights > 0].sum()
        points += int(np.count_nonzero(weights))
        if noise is None:
            unknowns += np.count_nonzero(weights.any(axis=1)) * (1 + own.shape[1])
        blocks[number], loadings[number] = replace(block, weights=new, size=None), own
    # A guide shows no noise of its own. It takes the data's mean level, and so keeps its pull.
    level = np.exp(volume / (2 * max(points, 1)))
    for number, (name, block) in enumerate(binding.blocks.items()):
        if name in guided:
            new = replace(block.weights, scale=block.weights.scale / level)
            blocks[number] = replace(block, weights=new, size=None)
            volume += 2 * np.log(level) * np.count_nonzero(new.dense())
    unit = Generalised(replace(binding.problem, blocks=blocks), loadings)
    amplitudes = binding.problem.lower.shape[1]
    if (
        max(len(groups) * amplitudes * len(places) for _, groups, places in unit.sets)
        > _MOST_ENTRIES
    ):
        raise refuse(
            "These data are too large for 'noise: correlated'. Add a step `average` along their "
            "axes, or use 'noise: gaussian', whose default errors allow for shared noise too.",
            "fit",
            "noise",
        )
    size = float(np.exp((volume + unit.log_determinant) / (2 * unit.points)))
    blocks = [replace(b, weights=replace(b.weights, scale=b.weights.scale * size)) for b in blocks]
    return Generalised(replace(binding.problem, blocks=blocks), loadings), unknowns


def _of_repeats(repeats: Repeats | None, weights: Array) -> tuple[Array, Array] | None:
    """Independent draws of the mean's weighted noise, and their freedom: (traces, draws, points).

    None unless every trace has repeats at most of its points.
    """
    from scipy.linalg import helmert  # slow to import

    if repeats is None:
        return None
    known, draws = (repeats.changes != 0).any(axis=0) & (weights > 0), len(repeats.scans) - 1
    if (2 * known.sum(axis=1) < np.count_nonzero(weights, axis=1)).any():
        return None
    values = np.tensordot(helmert(draws + 1), repeats.changes, 1) * weights * np.sqrt(draws)
    return values.swapaxes(0, 1), np.repeat(known[:, None].astype(float), draws, axis=1)


def _noise(values: Array, freedom: Array, positions: Array) -> tuple[Array, Array, Array]:
    """Each trace's own noise, its envelope, and the shared shapes in units of the own noise.

    They come from the steps between neighbouring points. A misfit is smooth and cancels in those,
    whereas in the residual itself it would pass for noise, and the fit would learn to ignore it.
    """
    order = np.argsort(positions, kind="stable")
    values, freedom = values[..., order], freedom[..., order]
    lit = freedom.any(axis=(1, 2))
    if np.median(np.count_nonzero(freedom[lit, 0], axis=1)) < _LEAST_POINTS:
        raise refuse(f"'noise: correlated' needs traces of {_LEAST_POINTS} or more points.")
    both = (freedom[..., 1:] > 0) & (freedom[..., :-1] > 0)
    steps = (np.diff(values) * both / np.sqrt(2)).reshape(len(values), -1)
    freedom = ((freedom[..., 1:] + freedom[..., :-1]) * both / 2).reshape(steps.shape)
    level, envelope = np.ones(len(values)), np.ones(len(order))
    if not (lit := (freedom.sum(axis=1) > 1) & steps.any(axis=1)).any():
        return level, envelope, np.zeros((len(values), 0))
    # Neighbouring steps share a point, which raises the largest singular value of plain noise.
    found = shared_factors(steps[lit], freedom[lit], _MOST_SHAPES, margin=1.2, least_width=9)
    factors, own, along = found
    shapes = steps[lit] / along @ factors.T / np.sqrt(freedom[lit].sum(axis=1))[:, None]
    level[lit] = np.maximum(own, LEAST_OWN * np.linalg.norm(shapes, axis=1))
    level[~lit] = level[lit].max()
    loadings = np.zeros((len(values), len(factors)))
    loadings[lit] = shapes / level[lit, None]
    squares = np.square(along).reshape(values.shape[1], -1).mean(axis=0)
    envelope[order] = np.sqrt(np.convolve(np.pad(squares, 1, "edge"), [0.5, 0.5], "valid"))
    return level, envelope, loadings
