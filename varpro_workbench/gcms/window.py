"""One window of several runs, resolved into compounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import cached_property
from varpro_workbench.data.axes import inside
from varpro_workbench.discovery.runs import Runs
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.gcms import choice
from varpro_workbench.gcms.areas import areas_of
from varpro_workbench.gcms.batch import Batch, Section
from varpro_workbench.gcms.compounds import Compounds, Origin, table_of
from varpro_workbench.gcms.doubts import notes_of
from varpro_workbench.gcms.options import Options, WindowKeys
from varpro_workbench.gcms.ordinary import analysis_of, labelled, trial_of
from varpro_workbench.gcms.overload import noted
from varpro_workbench.gcms.peaks import Peak
from varpro_workbench.gcms.trial import FINAL, Trial
from varpro_workbench.gcms.weighing import first_weighing, next_weighing
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.spec.fields import to_float, to_interval
from varpro_workbench.spec.signatures import takes

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_ROUNDS = 4
_SETTLED = 1e-4  # of the sum of squares, that the ordinary fit may leave to gain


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

    _by_hand = ""  # what a user has changed in that fit, for the record of a table's edits

    def __init__(self, section: Section, peaks: Sequence[Peak] | None = None) -> None:
        self.start, self.end = section.start, section.end
        weighing = first_weighing(section)
        starts = choice.seeded(section) if peaks is None else peaks
        trial = Trial(section, starts, section.shifts, weighing.errors)
        trial = choice.chosen(trial) if peaks is None else choice.with_better_shapes(trial)
        # Weigh and fit in turn, until the same points are doubted and the same shapes are free.
        for done in range(_ROUNDS):
            fitted, trial = trial, choice.pruned(trial) if done and peaks is None else trial
            new = next_weighing(trial)
            starts = choice.reshaped(trial)
            steady = (new.doubted != weighing.doubted).sum() <= 0.1 * new.doubted.sum()
            ordered = np.argsort(trial.typical[0], kind="stable")
            steady &= (np.diff(ordered) > 0).all() and choice.same_freedom(starts, trial.peaks)
            if done and steady and trial is fitted:
                break
            starts = [starts[at] for at in ordered]
            weighing, trial = new, Trial(section, starts, trial.shifts, new.errors, FINAL)
        self._section, self._trial, self._doubted = section, trial, weighing.doubted
        self._crowded = peaks is None and choice.is_crowded(trial)
        self.rows = [peak.row for peak in trial.peaks]  # in an earlier table, or -1

    @cached_property
    def result(self) -> Result:
        """The ordinary fit behind this window, whose analysis can be saved and edited."""
        # It starts at the answer. The points are weighted by the noise that their runs show, and
        # are too few to show more of it.
        return fit_analysis(analysis_of(self._trial), tolerance=_SETTLED, stderr="standard")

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
        new = Window.__new__(Window)
        new.start, new.end, new.result = self.start, self.end, result
        new._section, new._doubted, new._crowded = self._section, self._doubted, self._crowded
        new._trial, new.rows = trial_of(result, self._trial), self.rows
        return new

    @cached_property
    def compounds(self) -> Compounds:
        """The table of this window's compounds."""
        section, trial = self._section, self._trial
        areas, (times, widths) = areas_of(trial, self._uncounted()), trial.typical
        spectra, count = areas.spectra, len(times)
        table = table_of(
            section.names,
            section.scanned,
            section.unit,
            retention_time=times + trial.lag,
            width=widths,
            signal_to_noise=areas.strengths.max(axis=1),
            area=areas.values,
            area_stderr=areas.errors,
            detected=areas.detected,
            apex_time=np.where(areas.detected, trial.outlines[0] + trial.shifts, np.nan),
            window_start=[self.start] * count,
            window_end=[self.end] * count,
            note=notes_of(trial, areas, self._refined, self._crowded),
        )
        tops = spectra.max(axis=1, keepdims=True)
        table["spectrum"].loc[{"mz": section.mz}] = 100 * spectra / np.where(tops > 0, tops, 1)
        totals = {
            name: (run.time - shift + trial.lag, run.total)
            for name, run, shift in zip(section.names, section.runs, trial.shifts, strict=True)
        }
        origin = Origin(totals, section.options, section.files, section.notes)
        return Compounds(noted(table, section.overloads), origin)

    def _uncounted(self) -> Array:
        """The doubted points, but for those of a flat-topped peak: there the model is at fault."""
        section, found = self._section, self._doubted.copy()
        for each in (each for each in section.overloads if each.sample in section.names):
            r = section.names.index(each.sample)
            found[r, inside(section.stack.time[r] - section.shifts[r], (each.start, each.end))] = 0
        return found

    @cached_property
    def _refined(self) -> Array:
        return self._trial.refined(self._trial.errors)

    @cached_property
    def samples(self) -> dict[str, xr.Dataset]:
        """For each run: `data`, `fitted`, `baseline` and `doubted` by time and mass, and each
        compound's `profile` and its `refined` one of free shape, summed over the masses."""
        section, trial, found = self._section, self._trial, {}
        totals, along = trial.spectra.sum(axis=1), ("time", "compound")
        arrays = {
            "data": np.where(section.stack.missing, np.nan, section.stack.counts),
            "fitted": trial.fitted,
            "baseline": trial.baselines,
            "doubted": self._doubted,
        }
        for r, (name, run) in enumerate(zip(section.names, section.runs, strict=True)):
            found[name] = xr.Dataset(
                {key: labelled(section, r, values) for key, values in arrays.items()},
                {"compound": np.arange(1, len(totals) + 1)},
                {"shift": float(trial.shifts[r] - trial.lag)},
            ).assign(
                profile=(along, trial.profiles[r, : len(run.time)] * totals),
                refined=(along, self._refined[r, : len(run.time)] * totals),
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
