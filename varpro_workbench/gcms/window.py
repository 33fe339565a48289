"""One window of several runs, resolved into compounds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import inside
from varpro_workbench.discovery.runs import Runs
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.gcms import choice
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.batch import Batch, Section
from varpro_workbench.gcms.compounds import Compounds, Origin, table_of
from varpro_workbench.gcms.options import Options, WindowKeys
from varpro_workbench.gcms.overload import noted
from varpro_workbench.gcms.peaks import Peak, labelled
from varpro_workbench.gcms.trial import Trial, first_weighing, next_weighing
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import to_float, to_interval
from varpro_workbench.spec.signatures import takes

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_ROUNDS = 4
_CLOSE = 0.25  # of a width. Nearer than this, simulated areas stray further than their errors say


@takes(WindowKeys, Options)
def fit_window(
    data: Runs,
    window: Sequence[float],
    *,
    peaks: Sequence[float] | None = None,
    **options: Unpack[WindowKeys],
) -> Window:
    """Resolve the compounds between two times, in all runs at once.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        The runs, with the axes time and mz: one, a list, or a dict by name.
    window : pair of float
        The start and the end, on the first run's times and in its unit.
    peaks : list of float
        A rough time for each compound. If left out, the compounds are found.
    **options
        The keys of `gcms.options.Options`.

    Returns
    -------
    Window
        It has the `compounds`, the arrays of the `samples`, and the ordinary `result` behind them.

    Examples
    --------
    >>> window = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35))
    >>> window.compounds.table["retention_time"].values.round(2).tolist()  # in min
    [5.2, 5.21]
    """
    with within("window"):
        ends = to_interval(window)
    return window_of(Batch(data, Options().replace(**options)), ends, peaks)


def window_of(batch: Batch, ends: Sequence[float], peaks: Sequence[float] | None) -> Window:
    section = batch.section(*ends)
    if peaks is None:
        return Window(section)
    if np.ndim(peaks) != 1:
        raise refuse("Give a list of times, one for each compound.", "peaks")
    starts: list[Peak] = []
    for time in peaks:
        starts.append(_placed(section, time, starts))
    return Window(section, starts)


def _placed(section: Section, time: float, others: Sequence[Peak]) -> Peak:
    with within("peaks"):
        if not section.start <= to_float(time) <= section.end:
            ends = f"{section.start:g} to {section.end:g}"
            raise refuse(f"{time:g} is outside the window, {ends}. Move one or the other.")
    return choice.placed(section, float(time), others)


class Window:
    """What `fit_window` gives. `result` is the ordinary fit behind it, of `peak1`, `peak2`, ..."""

    def __init__(self, section: Section, peaks: Sequence[Peak] | None = None) -> None:
        self.start, self.end = section.start, section.end
        weighing = first_weighing(section)
        starts = choice.seeded(section) if peaks is None else peaks
        trial = Trial(section, starts, section.shifts, weighing.errors)
        trial = choice.chosen(trial) if peaks is None else choice.with_better_shapes(trial)
        # Weigh and fit in turn, until the same points are doubted.
        for done in range(_ROUNDS):
            new = next_weighing(trial)
            changed = (np.vstack(new.doubted) != np.vstack(weighing.doubted)).sum()
            ordered = np.argsort(trial.outlines[:, 0], kind="stable")
            steady = changed <= 0.1 * sum(each.sum() for each in new.doubted)
            if done and steady and (np.diff(ordered) > 0).all():
                break
            starts = [trial.peaks[at] for at in ordered]
            weighing, trial = new, Trial(section, starts, trial.shifts, new.errors, final=True)
        self._section, self._trial, self._doubted = section, trial, weighing.doubted
        self._crowded = peaks is None and len(trial.peaks) >= section.options.max_compounds
        self.result: Result = trial.result

    def with_peak(self, time: float) -> Window:
        """Fit the window again, with one more compound.

        Parameters
        ----------
        time : float
            Its rough retention time, in the unit of the first run.

        Returns
        -------
        Window

        Examples
        --------
        >>> window = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35), peaks=[5.2])
        >>> len(window.with_peak(5.22).compounds)
        2
        """
        peaks = self._trial.peaks
        return Window(self._section, [*peaks, _placed(self._section, time, peaks)])

    def without_peak(self, compound: int) -> Window:
        """Fit the window again, with one compound fewer.

        Parameters
        ----------
        compound : int
            Its number in the table, from 1.

        Returns
        -------
        Window

        Examples
        --------
        >>> window = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35))
        >>> len(window.without_peak(2).compounds)
        1
        """
        numbered = dict(enumerate(self._trial.peaks, 1))
        if compound not in list(numbered):
            raise refuse(f"There is no compound {compound!r} among these {len(numbered)}.")
        return Window(self._section, [peak for at, peak in numbered.items() if at != compound])

    def _with_result(self, result: Result) -> Window:
        """From a user's own fit of this window's analysis, in which only parameters differ."""
        new, old = Window.__new__(Window), self._trial
        new.start, new.end, new.result = self.start, self.end, result
        new._section, new._doubted, new._crowded = self._section, self._doubted, self._crowded
        new._trial = Trial(self._section, old.peaks, old.shifts, old.errors, result=result)
        return new

    @cached_property
    def compounds(self) -> Compounds:
        """The table of this window's compounds."""
        section, trial = self._section, self._trial
        spectra, areas, errors = trial.areas()
        areas = np.maximum(areas + trial.residual_areas(spectra, self._uncounted()), 0)
        runs = range(len(section.runs))
        apexes = [[peak.outline(r)[0] + trial.shifts[r] for r in runs] for peak in trial.peaks]
        most = areas == areas.max(axis=1, keepdims=True)
        detected = (areas > 3 * errors) | np.isinf(errors) | most
        detected &= trial.strengths >= section.options.threshold / 2
        # The ions left out may be real. That bears on a compound's size, not on its presence.
        relative = np.reshape([peak.areas for peak in trial.peaks], areas.shape)
        errors = np.hypot(errors, relative * (trial.spectra - spectra).sum(axis=1, keepdims=True))
        table = table_of(
            section.names,
            section.scanned,
            section.unit,
            retention_time=trial.outlines[:, 0],
            width=trial.outlines[:, 1],
            signal_to_noise=trial.strengths.max(axis=1),
            area=areas,
            area_stderr=errors,
            detected=detected,
            apex_time=np.where(detected, np.reshape(apexes, areas.shape), np.nan),
            window_start=[self.start] * len(areas),
            window_end=[self.end] * len(areas),
            note=[" ".join(self._doubts(at, errors[at])) for at in range(len(areas))],
        )
        tops = spectra.max(axis=1, keepdims=True)
        table["spectrum"].loc[{"mz": section.mz}] = 100 * spectra / np.where(tops > 0, tops, 1)
        totals = {
            name: (run.time - shift, run.total)
            for name, run, shift in zip(section.names, section.runs, trial.shifts, strict=True)
        }
        origin = Origin(totals, section.options, section.files, section.notes)
        return Compounds(noted(table, section.overloads), origin)

    def _uncounted(self) -> list[np.ndarray]:
        """The doubted points, but for those of a flat-topped peak: there the model is at fault."""
        section, found = self._section, [own.copy() for own in self._doubted]
        for each in (each for each in section.overloads if each.sample in section.names):
            r = section.names.index(each.sample)
            time = section.runs[r].time - section.shifts[r]
            found[r][inside(time, (each.start, each.end))] = False
        return found

    def _doubts(self, at: int, errors: np.ndarray) -> Iterator[str]:
        trial, peak = self._trial, self._trial.peaks[at]
        if self.result.stop == "iteration limit":
            yield "The fit did not converge."
        if self._crowded:
            yield "Its window may hold more compounds: raise `max_compounds`."
        apart, widths = np.abs(trial.outlines[:, 0] - trial.outlines[at, 0]), trial.outlines[:, 1]
        alike = similarity(trial.spectra[at], trial.spectra)[0]
        together = np.array([(other.located & peak.located).any() for other in trial.peaks])
        if ((alike > choice.SAME) & (apart < widths + widths[at])).sum() > 1:
            yield "A neighbour has the same spectrum: an isomer, or a part of one distorted peak."
        elif (together & (apart < _CLOSE * (widths + widths[at]) / 2)).sum() > 1:
            yield "A neighbour has almost the same time, so the errors may be too small."
        if np.isinf(errors).any():
            yield "The data do not determine its area."
        samples: dict[str, list[str]] = defaultdict(list)
        for r in np.flatnonzero(peak.located):
            name, run = self._section.names[r], self._section.runs[r]
            profile = trial.profiles[r][:, at]
            own = np.outer(profile, trial.spectra[at]) > trial.fitted[r] / 2
            if (run.saturated & own).any():
                samples["Saturated"].append(name)
            # Free profiles cannot tell like spectra apart, so those are judged together.
            sizes, top = trial.spectra.sum(axis=1) * (alike > 0.85), profile >= profile.max() / 2
            model, free = trial.profiles[r][top] @ sizes, self._refined[r][top] @ sizes
            if trial.strengths[at, r] > 50 and np.abs(free - model).sum() > 0.2 * model.sum():
                samples["The peak shape fits poorly"].append(name)
            if np.trapezoid(profile, run.time) < 0.7 * peak.areas[r]:
                samples["Over 30 % of its area lies outside the window"].append(name)
        yield from (f"{doubt} in {', '.join(names)}." for doubt, names in samples.items())

    @cached_property
    def _refined(self) -> list[np.ndarray]:
        return [self._trial.refined(r, errors) for r, errors in enumerate(self._trial.errors)]

    @cached_property
    def samples(self) -> dict[str, xr.Dataset]:
        """For each run: `data`, `fitted`, `baseline` and `doubted` by time and mass, and each
        compound's `profile` and its `refined` one of free shape, summed over the masses."""
        section, trial, found = self._section, self._trial, {}
        totals, along = trial.spectra.sum(axis=1), ("time", "compound")
        for r, (name, run) in enumerate(zip(section.names, section.runs, strict=True)):
            arrays = {
                "data": np.where(run.missing, np.nan, run.counts),
                "fitted": trial.fitted[r],
                "baseline": trial.baselines[r],
                "doubted": self._doubted[r],
            }
            found[name] = xr.Dataset(
                {key: labelled(section, r, values) for key, values in arrays.items()},
                {"compound": np.arange(1, len(totals) + 1)},
                {"shift": float(trial.shifts[r])},
            ).assign(
                profile=(along, trial.profiles[r] * totals),
                refined=(along, self._refined[r] * totals),
            )
        return found

    def plot(self, sample: str | None = None) -> Figure:
        """Draw the total signal of one run, its fit, and the profile of each compound.

        Parameters
        ----------
        sample : str
            The run's name. If left out, the first.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> figure = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35)).plot("ripe")
        """
        from varpro_workbench.gcms.figures import profiles
        from varpro_workbench.plots.overview import figure

        if sample is not None and sample not in self.samples:
            raise refuse(f"There is no sample '{sample}'. {suggest(str(sample), self.samples)}")
        return figure(profiles(self, self.compounds, sample or next(iter(self.samples))))

    def __repr__(self) -> str:
        return repr(self.compounds)

    def _repr_html_(self) -> str:
        return self.compounds._repr_html_()
