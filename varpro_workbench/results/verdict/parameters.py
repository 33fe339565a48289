"""Doubts about the search, and about parameters and amplitudes that the data do not determine."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.core import kernels
from varpro_workbench.core.optimise import Stop
from varpro_workbench.data.pixels import UNBIASED_PHOTONS, mostly_dim
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.outputs import FEW_PHOTONS
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.spec.fields import Role
from varpro_workbench.text import listed

_GO_ON = Remedy("Go on", "options", ({},))


def of_parameters(solution: Solution) -> Iterator[Finding]:
    for check in (_search, _setup, _bounds, _undetermined):
        yield from check(solution)
    for name in solution.binding.traces:
        yield from _amplitudes(solution, name, f" in '{name}'" * (len(solution.binding.traces) > 1))


def is_weighted(dataset: Dataset) -> bool:
    """Other than by leaving points out."""
    return dataset.errors is not None or any(w.factor not in (0, 1) for w in dataset.weights)


def fixing(solution: Solution, places: Iterable[int]) -> Remedy | None:
    """None if one of them is a copy."""
    names = [solution.binding.vector.names[place] for place in places]
    if not names or not all(name in solution.binding.analysis.parameters for name in names):
        return None
    return Remedy(f"Fix {listed(names)}", "fixed", (names, True))


def _search(solution: Solution) -> Iterator[Finding]:
    stop, limit = solution.outcome.stop, solution.solver.options.max_iterations
    if stop is Stop.LIMIT and limit == 0:
        yield Finding(
            Severity.NO_FIT,
            "Not converged: no iterations were asked for, so only the amplitudes are fitted.",
        )
    elif stop is Stop.LIMIT:
        yield Finding(
            Severity.NO_FIT,
            f"Not converged: the limit of {limit} iterations was reached. Go on from here "
            "(`result.analysis.fit()` in Python), or raise `max_iterations`.",
            _GO_ON,
        )
    elif stop is Stop.INTERRUPTED:
        yield Finding(
            Severity.NO_FIT,
            "Not converged: the fit was interrupted, and this is its best point so far. Go on "
            "from here (`result.analysis.fit()` in Python).",
            _GO_ON,
        )
    elif (solution.point.state == kernels.ZERO_CURVE).all():
        yield Finding(
            Severity.NO_FIT,
            "Not converged: the model is zero at every point, so the search has no slope to "
            "follow. Move the start values into the range of the data.",
        )
    elif stop is Stop.STUCK:
        yield Finding(
            Severity.NO_FIT,
            "Not converged: no step lowers the sum of squares, though the slope is not zero. The "
            "model may have a kink or an edge here. Try other start values, or set bounds.",
        )
    if solution.degrees_of_freedom <= 0:
        yield Finding(
            Severity.NO_FIT,
            f"There are {solution.unknowns} unknowns for {solution.points} points, so nothing can "
            "be told about errors. Use fewer components, or more data.",
        )
    if solution.solver.options.stderr == "fixed_amplitudes":
        yield Finding(
            Severity.WRONG_ERRORS,
            "These errors take the amplitudes as known, so they are too small. Do not quote them.",
            Remedy("Use `stderr: auto`", "options", ({"stderr": "auto"},)),
        )


def _setup(solution: Solution) -> Iterator[Finding]:
    binding = solution.binding
    yield from (Finding(Severity.DOUBTFUL_VALUE, note) for note in binding.notes)
    used = binding.vector.entries.keys()
    plain = [name for name, each in binding.analysis.parameters.items() if each.expression is None]
    if unused := [name for name in plain if name not in used]:
        yield Finding(
            Severity.REMARK,
            f"Unused, so undetermined and left out of the fit: {listed(unused)}. Use it in the "
            "model, or remove it.",
            Remedy(f"Remove {listed(unused)}", "unused", (unused,)),
        )
    if apart := [name for name, count in binding.layout.linked.items() if count == 0]:
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"No amplitude of {listed(apart)} is shared: no position is within the tolerance of "
            "another dataset's. Raise `amplitudes.tolerance`, or set 'shared: false'.",
            Remedy("Share no amplitudes", "put", (("amplitudes", "shared"), False))
            if len(apart) == len(binding.traces)
            else None,
        )


def _bounds(solution: Solution) -> Iterator[Finding]:
    vector, x = solution.binding.vector, solution.x
    resting = np.flatnonzero((x == vector.lower) | (x == vector.upper))
    if len(resting) and solution.solver.options.max_iterations:
        names = listed(f"{vector.names[place]} = {x[place]:g}" for place in resting)
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"At a bound: {names}. The best value may lie beyond it, and a standard error "
            "misleads there. Move the bound, or fix the parameter.",
            fixing(solution, resting),
        )


def _undetermined(solution: Solution) -> Iterator[Finding]:
    if solution.degrees_of_freedom <= 0:
        return
    covariance, vector, stderr = solution.covariance, solution.binding.vector, solution.stderr
    names = np.array(vector.names, object)
    if covariance.no_effect.any():
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"Undetermined: {listed(names[covariance.no_effect])}. Here a change has no effect "
            "that the amplitudes cannot take up. Fix it, or add a constraint or data that depend "
            "on it.",
            fixing(solution, np.flatnonzero(covariance.no_effect)),
        )
    if solution.point.group_costs is not None:
        size = np.abs(solution.x)
        if any(each.grid.is_complex for each in solution.binding.traces.values()):
            size = np.maximum(size, vector.upper - vector.lower)  # a shift or a phase may well be 0
        if count := int((np.isinf(stderr) | (stderr > 0.5 * size)).sum()):
            yield Finding(
                Severity.DOUBTFUL_VALUE,
                f"Undetermined or nearly so: {count} of {len(stderr)} copies of parameters, whose "
                "error is over half the value. Bin the traces, or share the parameters.",
            )
        return
    lost = np.flatnonzero(np.isinf(stderr) & ~covariance.no_effect)
    directions = covariance.null_components(lost)
    directions = directions / np.linalg.norm(directions, axis=1)[:, None]
    together = np.abs(directions @ directions.T) > 1e-3
    for group in dict.fromkeys(tuple(lost[row]) for row in together):
        others = "They trade against each other" if len(group) > 1 else "Others make up for it"
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"Undetermined: {listed(names[list(group)])}. {others} with no change in the fit. "
            "Fix one, or add a constraint or data that tell them apart.",
            fixing(solution, group[:1]),
        )
    # The others have a size to compare their error with only if they are positive or bounded.
    size = np.where(vector.positive, solution.x, vector.upper - vector.lower)
    for entry in (each for each in vector.entries.values() if each.role is Role.LINEWIDTH):
        size[entry.index[entry.index >= 0]] = solution.x[entry.index[entry.index >= 0]]
    spread = np.sqrt(covariance.pseudo_inverse[0].diagonal())
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance.pseudo_inverse[0] / spread / spread[:, None])
    np.fill_diagonal(correlation, 0.0)
    closest = np.abs(correlation).max(axis=1, initial=0.0)
    vague = (stderr > 0.5 * size) | ((closest > 0.9999) & (stderr > 0.5 * np.abs(solution.x)))
    if len(weak := np.flatnonzero(vague & np.isfinite(stderr))):
        text = f"Nearly undetermined: {listed(names[weak])}. The error is over half the value."
        for place in weak[:3]:
            correlation[:, place] = 0.0  # so that each pair is named once
            if len(partners := names[np.abs(correlation[place]) > 0.95]):
                text += f" {names[place]} trades against {listed(partners)}."
        yield Finding(
            Severity.DOUBTFUL_VALUE, f"{text} Fix it, simplify the model, or look at its profile."
        )


def _amplitudes(solution: Solution, name: str, where: str) -> Iterator[Finding]:
    binding = solution.binding
    block, traces = binding.blocks[name], binding.traces[name]
    components = np.array(binding.layout.placed[name].components, object)
    place = block.group[:, None], block.target
    counted = (block.target >= 0) & (traces.counts > 0)[:, None]
    state = solution.point.state[place]
    if (absent := ((state == kernels.ZERO_CURVE) & counted).any(axis=0)).any():
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"The curve of {listed(components[absent])} is zero at all points of some traces"
            f"{where}, so its amplitude is undetermined there. Check its start values.",
        )
    if len(columns := np.flatnonzero(((state == kernels.DEPENDENT) & counted).any(axis=1))):
        tangled = (solution.amplitude_errors.ambiguous[place] & counted)[columns].any(axis=0)
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"The curves of {listed(components[tangled])} are linearly dependent (rank-deficient) "
            f"in {len(columns)} of {len(counted)} traces{where}, so their amplitudes are "
            "undetermined. Remove a component, or add a `zero` or `equal` rule.",
        )
    if not solution.noise.counts:
        return
    if few := int(((traces.sums < FEW_PHOTONS) & (traces.counts > 0)).sum()):
        yield Finding(
            Severity.REMARK,
            f"{few} of {len(counted)} traces{where} have under {FEW_PHOTONS} photons, too few for "
            "their own amplitudes and errors; `few_photons` marks them. Bin them to see more.",
        )
    common = 0 < len(solution.x) < np.count_nonzero(traces.sums) / 10
    if common and len(components) > 1 and mostly_dim(traces.sums):
        yield Finding(
            Severity.DOUBTFUL_VALUE,
            f"Most photons{where} are in traces with under {UNBIASED_PHOTONS}, whose own "
            "amplitudes bias the lifetimes, often beyond their errors. Add the step `pool`.",
        )
    weighted = is_weighted(binding.analysis.datasets[name])
    if weighted and solution.solver.options.stderr in ("auto", "standard"):
        yield Finding(
            Severity.WRONG_ERRORS,
            f"The counts{where} have weights or `errors`, though the likelihood knows their noise "
            "already, so the standard errors are off. Remove those, or set `stderr` to sandwich.",
            Remedy("Use `stderr: sandwich`", "options", ({"stderr": "sandwich"},)),
        )
    if (traces.sums != np.round(traces.sums)).any():
        yield Finding(
            Severity.WRONG_ERRORS,
            f"The data{where} are not whole numbers. If they are not counts, the Poisson errors "
            "are wrong: use the raw counts, or 'noise: gaussian'.",
        )
