"""All that should make a user doubt a fit, in plain words, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.optimise import Stop
from varpro_workbench.data.pixels import UNBIASED_PHOTONS, mostly_dim
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.decay_spectra import chain_of
from varpro_workbench.results.outputs import FEW_PHOTONS, lifetimes_with_errors
from varpro_workbench.results.residuals import structure_of
from varpro_workbench.text import brief, listed


def verdict(solution: Solution) -> list[str]:
    found = [*_search(solution), *_setup(solution), *_bounds(solution), *_undetermined(solution)]
    for name in solution.binding.traces:
        where = f" in '{name}'" if len(solution.binding.traces) > 1 else ""
        found += _amplitudes(solution, name, where)
        found += _lifetimes(solution, name)
    found += [*_order(solution), *_residuals(solution)]
    return list(dict.fromkeys(found))


def _search(solution: Solution) -> Iterator[str]:
    stop, limit = solution.outcome.stop, solution.solver.options.max_iterations
    if stop is Stop.LIMIT and limit == 0:
        yield "Not converged: no iterations were asked for, so only the amplitudes are fitted."
    elif stop is Stop.LIMIT:
        yield (
            f"Not converged: the limit of {limit} iterations was reached. Go on from here "
            "(`result.analysis.fit()` in Python), or raise `max_iterations`."
        )
    elif stop is Stop.INTERRUPTED:
        yield (
            "Not converged: the fit was interrupted, and this is its best point so far. Go on "
            "from here (`result.analysis.fit()` in Python)."
        )
    elif (solution.point.state == kernels.ZERO_CURVE).all():
        yield (
            "Not converged: the model is zero at every point, so the search has no slope to "
            "follow. Move the start values into the range of the data."
        )
    elif stop is Stop.STUCK:
        yield (
            "Not converged: no step lowers the sum of squares, though the slope is not zero. The "
            "model may have a kink or an edge here. Try other start values, or set bounds."
        )
    if solution.degrees_of_freedom <= 0:
        yield (
            f"There are {solution.unknowns} unknowns for {solution.points} points, so nothing can "
            "be told about errors. Use fewer components, or more data."
        )
    if solution.solver.options.stderr == "fixed_amplitudes":
        yield "These errors take the amplitudes as known, so they are too small. Do not quote them."


def _setup(solution: Solution) -> Iterator[str]:
    binding = solution.binding
    yield from binding.notes
    used = binding.vector.entries.keys()
    plain = [name for name, each in binding.analysis.parameters.items() if each.expression is None]
    if unused := [name for name in plain if name not in used]:
        yield (
            f"Unused, so undetermined and left out of the fit: {listed(unused)}. Use it in the "
            "model, or remove it."
        )
    if apart := [name for name, count in binding.layout.linked().items() if count == 0]:
        yield (
            f"No amplitude of {listed(apart)} is shared: no position is within the tolerance of "
            "another dataset's. Raise `amplitudes.tolerance`, or set 'shared: false'."
        )


def _bounds(solution: Solution) -> Iterator[str]:
    vector, x = solution.binding.vector, solution.x
    resting = np.flatnonzero((x == vector.lower) | (x == vector.upper))
    if len(resting) and solution.solver.options.max_iterations:
        names = listed(f"{vector.names[place]} = {x[place]:g}" for place in resting)
        yield (
            f"At a bound: {names}. The best value may lie beyond it, and a standard error "
            "misleads there. Move the bound, or fix the parameter."
        )


def _undetermined(solution: Solution) -> Iterator[str]:
    if solution.degrees_of_freedom <= 0:
        return
    covariance, vector, stderr = solution.covariance, solution.binding.vector, solution.stderr
    names = np.array(vector.names, object)
    if covariance.no_effect.any():
        yield (
            f"Undetermined: {listed(names[covariance.no_effect])}. Here a change has no effect "
            "that the amplitudes cannot take up. Fix it, or add a constraint or data that depend "
            "on it."
        )
    if solution.point.group_costs is not None:
        if count := int((np.isinf(stderr) | (stderr > 0.5 * np.abs(solution.x))).sum()):
            yield (
                f"Undetermined or nearly so: {count} of {len(stderr)} copies of parameters, whose "
                "error is over half the value. Bin the traces, or share the parameters."
            )
        return
    lost = np.flatnonzero(np.isinf(stderr) & ~covariance.no_effect)
    directions = covariance.null_components(lost)
    directions = directions / np.linalg.norm(directions, axis=1)[:, None]
    together = np.abs(directions @ directions.T) > 1e-3
    for group in dict.fromkeys(tuple(lost[row]) for row in together):
        others = "They trade against each other" if len(group) > 1 else "Others make up for it"
        yield (
            f"Undetermined: {listed(names[list(group)])}. {others} with no change in the fit. "
            "Fix one, or add a constraint or data that tell them apart."
        )
    # The others have a size to compare their error with only if they are positive or bounded.
    size = np.where(vector.positive, solution.x, vector.upper - vector.lower)
    spread = np.sqrt(covariance.pseudo_inverse[0].diagonal())
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance.pseudo_inverse[0] / spread / spread[:, None])
    np.fill_diagonal(correlation, 0.0)
    closest = np.abs(correlation).max(axis=1, initial=0.0)
    vague = (stderr > 0.5 * size) | ((closest > 0.9999) & (stderr > 0.5 * np.abs(solution.x)))
    if len(weak := np.flatnonzero(vague & np.isfinite(stderr))):
        text = f"Nearly undetermined: {listed(names[weak])}. The error is over half the value."
        for place in weak[:3]:
            if len(partners := names[np.abs(correlation[place]) > 0.95]):
                text += f" {names[place]} trades against {listed(partners)}."
        yield f"{text} Fix it, simplify the model, or look at its profile."


def _amplitudes(solution: Solution, name: str, where: str) -> Iterator[str]:
    binding = solution.binding
    block, traces = binding.blocks[name], binding.traces[name]
    components = np.array(binding.layout.placed[name].components, object)
    place = block.group[:, None], block.target
    counted = (block.target >= 0) & (traces.counts > 0)[:, None]
    state = solution.point.state[place]
    if (absent := ((state == kernels.ZERO_CURVE) & counted).any(axis=0)).any():
        yield (
            f"The curve of {listed(components[absent])} is zero at all points of some traces"
            f"{where}, so its amplitude is undetermined there. Check its start values."
        )
    if len(columns := np.flatnonzero(((state == kernels.DEPENDENT) & counted).any(axis=1))):
        tangled = (solution.amplitude_errors.ambiguous[place] & counted)[columns].any(axis=0)
        yield (
            f"The curves of {listed(components[tangled])} are linearly dependent (rank-deficient) "
            f"in {len(columns)} of {len(counted)} traces{where}, so their amplitudes are "
            "undetermined. Remove a component, or add a `zero` or `equal` rule."
        )
    if not solution.noise.counts:
        return
    if few := int(((traces.sums < FEW_PHOTONS) & (traces.counts > 0)).sum()):
        yield (
            f"{few} of {len(counted)} traces{where} have under {FEW_PHOTONS} photons, too few for "
            "their own amplitudes and errors; `few_photons` marks them. Bin them to see more."
        )
    common = 0 < len(solution.x) < np.count_nonzero(traces.sums) / 10
    if common and len(components) > 1 and mostly_dim(traces.sums):
        yield (
            f"Most photons{where} are in traces with under {UNBIASED_PHOTONS}, whose own "
            "amplitudes bias the lifetimes, often beyond their errors. Add the step `pool`."
        )
    dataset = binding.analysis.datasets[name]
    weighted = dataset.errors is not None or any(w.factor not in (0, 1) for w in dataset.weights)
    if weighted and solution.solver.options.stderr == "standard":
        yield (
            f"The counts{where} have weights or `errors`, though the likelihood knows their noise "
            "already, so the standard errors are off. Remove those, or set `stderr` to sandwich."
        )
    if (traces.sums != np.round(traces.sums)).any():
        yield (
            f"The data{where} are not whole numbers. If they are not counts, the Poisson errors "
            "are wrong: use the raw counts, or 'noise: gaussian'."
        )


def _lifetimes(solution: Solution, name: str) -> Iterator[str]:
    if (found := lifetimes_with_errors(solution, name)) is None:
        return
    shortest, longest = visible_lifetimes(solution.binding, name, solution.x)
    (values, errors), unit = found, f" {solution.binding.traces[name].grid.unit}".rstrip()
    for value, error in zip(values.T, errors.T, strict=True):
        if (value < 0).any():
            yield (
                f"A decay rate is negative ({1 / value[value < 0][0]:.3g}), so that component "
                "grows. Bound the parameters that make it up, unless growth is meant."
            )
        elif not error.any():
            continue
        elif (usual := float(np.median(value))) < shortest / 3:
            yield (
                f"The lifetime {brief(usual)}{unit} is too short for these data, which resolve "
                f"about {brief(shortest, 2)}{unit}. Fix it, or model it as an `artifact`."
            )
        elif usual > 10 * longest:
            yield (
                f"The lifetime {brief(usual)}{unit} is too long for these data, which run for "
                f"{brief(longest)}{unit}. Quote it as a lower limit, or fix it."
            )
        elif solution.noise.counts and values.shape[1] > len(value) == 1 and error > usual / 20:
            yield (
                f"The lifetime {brief(usual)}{unit} is not resolved from the others to within "
                "10 %, at two standard errors. Collect more photons, fix a lifetime, or use fewer."
            )


def _order(solution: Solution) -> Iterator[str]:
    """In a chain with free spectra, a fast step after a slow one fits as well before it."""
    analysis, (name, *others) = solution.binding.analysis, solution.binding.traces
    rules = analysis.amplitudes
    if (
        others
        or rules.nonnegative
        or rules.shared_over
        or rules.ridge
        or any(components_named(rules))
    ):
        return
    if analysis.model_of(name).anisotropy is not None:
        return
    for term in analysis.model_of(name).terms:
        steps = chain_of(term, solution.scope(name))
        for (_, before), (state, after) in pairwise(steps):
            if before.slopes and after.slopes and (after.value > 1.5 * before.value).all():
                yield (
                    f"{state} decays faster than it is formed, so it is hardly filled and its "
                    "amplitudes are large. With free amplitudes the two rates fit equally well "
                    "in the other order. Swap their starts, unless you know this order."
                )


def _residuals(solution: Solution) -> Iterator[str]:
    names = list(solution.binding.traces)
    found = {name: each for name in names if (each := structure_of(solution, name))}

    def of(chosen: list[str]) -> str:
        return f" of {listed(chosen)}" if len(names) > 1 else ""

    if smooth := [name for name, each in found.items() if each.systematic]:
        binding, remedy = solution.binding, "another component, dispersion or an artifact"
        if not any(binding.analysis.model_of(name).along == "time" for name in smooth):
            remedy = "another component, or another shape"
        elif all(binding.responses[name] is not None for name in smooth):
            remedy = "another component, scattered light or a shift of the response"
        elif solution.noise.counts:
            remedy = "another component, scattered light or a measured response"
        yield (
            f"Structure is left in the residual{of(smooth)}, so the model misses something and the "
            f"errors are too small. Look at the residual's singular vectors; try {remedy}."
        )
    if shared := [n for n, each in found.items() if 1.2 < each.excess < np.inf and n not in smooth]:
        yield (
            f"Structure is left in the residual{of(shared)}: the traces vary together from point "
            "to point, as with a flickering source. The errors are too small; compare repeats."
        )
    sparse = [name for name, each in found.items() if each.sparse > 0.1]
    uneven = [name for name, each in found.items() if each.unevenness > 2 and name not in smooth]
    if solution.noise.counts and sparse:
        yield (
            f"Many bins{of(sparse)} expect under one count, so the deviance is not a calibrated "
            "goodness of fit. Use reduced_chi_square, which is Pearson's."
        )
    if uneven and not solution.noise.counts and solution.solver.options.stderr == "standard":
        yield (
            f"The weighted noise{of(uneven)} is uneven, so the errors may be wrong. Give the "
            "dataset `errors`, or set the fit's `stderr` to sandwich."
        )
