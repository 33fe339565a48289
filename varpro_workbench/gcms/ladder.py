"""Retention indices, from a run of n-alkanes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Self, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.discovery.runs import OneRun
from varpro_workbench.errors import refuse, within
from varpro_workbench.gcms.library import Libraries
from varpro_workbench.gcms.options import Options, WindowKeys
from varpro_workbench.spec.fields import describe, to_float
from varpro_workbench.spec.signatures import takes

_LEAST_SHARE = 0.5  # of a ladder's signal after its solvent, that is in its alkanes
_SURELY_A_LADDER = 5  # alkanes with their molecular ions, whatever else the run holds
_WIDEST_STEP = 2  # carbons. Mixtures with wider steps have uneven ones, which cannot be guessed
_UNEVEN = 1.6  # A missing alkane doubles a gap in time, and a stray peak at least halves one.


class Ladder:
    """The retention times of n-alkanes, which turn a time into a retention index.

    Parameters
    ----------
    times : dict
        The retention time of each alkane, by its number of carbons.
    unit : str
        The unit of those times, such as "min". If left out, they are taken to be in the runs' own.

    Examples
    --------
    >>> ladder = vw.gcms.Ladder({10: 4.0, 11: 5.0}, unit="min")
    >>> float(ladder.index(4.5))
    1050.0
    """

    def __init__(self, times: Mapping[int, float], *, unit: str = "") -> None:
        with within("ladder"):
            if not isinstance(times, Mapping) or len(times) < 2:
                raise refuse("Give two or more alkanes, as in {10: 1.56, 11: 1.86}.")
            pairs = sorted((to_float(carbons), to_float(time)) for carbons, time in times.items())
            if not (np.diff(pairs, axis=0) > 0).all() or any(carbons % 1 for carbons, _ in pairs):
                raise refuse("The times must rise with the carbons, which are whole numbers.")
        self.times, self.unit = {int(carbons): time for carbons, time in pairs}, unit

    @classmethod
    @takes(WindowKeys, Options)
    def of(
        cls,
        run: OneRun,
        *,
        carbons: Sequence[int] | None = None,
        library: Libraries | None = None,
        ladder: Ladder | OneRun | None = None,
        time: Sequence[float | None] | None = None,
        executor: Executor | None = None,
        **options: Unpack[WindowKeys],
    ) -> Self:
        """Find the alkanes of a run, with `resolve` and its options.

        Parameters
        ----------
        run : array, str, path or Dataset
            One run of n-alkanes, with the axes time and mz.
        carbons : list of int
            The number of carbons of each alkane. If left out, their molecular ions tell.
        library : Library, str, path or list
            As for `resolve`. It has no bearing on the ladder.
        ladder : Ladder, array, str or path
            As for `resolve`. It has no bearing on the ladder.
        time : pair of float
            The part of the run that holds the alkanes, in its unit. If left out, all.
        executor : concurrent.futures.Executor
            Runs the windows. Anything with `submit` will do. If left out, local threads do.
        **options
            The keys of `gcms.options.Options`.

        Returns
        -------
        Ladder

        Examples
        --------
        >>> ladder = vw.gcms.Ladder.of(vw.examples.gcms_runs().ladder)
        >>> list(ladder.times), ladder.unit
        ([10, 11, 12, 13, 14], 'min')
        """
        from varpro_workbench.gcms.whole import resolve

        found = resolve(
            run, library=library, ladder=ladder, time=time, executor=executor, **options
        )
        if found.table.sizes["sample"] > 1:
            raise refuse("Give one run of n-alkanes.")
        if found.failures:
            raise refuse(f"{found.warnings[-1]} Give the times: Ladder({{10: 1.56, ...}}).")
        alkanes = _alkanes(found.table)
        times = alkanes["retention_time"].to_numpy().tolist()
        numbers = _numbered(alkanes) if carbons is None else list(carbons)
        if carbons is None:
            _check_is_ladder(found.table, alkanes)
        if len(times) < 2 or len(numbers) != len(times):
            listed = ", ".join(f"{time:.4g}" for time in times) or "none"
            raise refuse(
                f"The run has {len(times)} peaks like alkanes ({listed}), and they cannot be "
                "numbered. Give a number for each, as in Ladder.of(run, carbons=range(10, 35)), "
                "or the times, as in Ladder({10: 1.56, 11: 1.86})."
            )
        return cls(dict(zip(numbers, times, strict=True)), unit=found._unit)

    def index(self, time: Array | Sequence[float] | float) -> Array:
        """Compute retention indices, linear between the alkanes (van den Dool and Kratz).

        Parameters
        ----------
        time : float or array
            In the ladder's unit.

        Returns
        -------
        numpy.ndarray
            NaN for a time that lies more than one step beyond the first or the last alkane.

        Examples
        --------
        >>> vw.gcms.Ladder({10: 4.0, 11: 5.0}).index([4.25, 5.5, 9.0]).tolist()
        [1025.0, 1150.0, nan]
        """
        if np.asarray(time).dtype.kind not in "fiu":
            raise refuse(f"Expected one or more times but found {describe(time)}.")
        carbons, times = (
            np.pad(np.array(list(each), float), 1, "reflect", reflect_type="odd")
            for each in (self.times, self.times.values())
        )
        return np.asarray(np.interp(time, times, 100 * carbons, np.nan, np.nan))

    def __repr__(self) -> str:
        return f"Ladder({self.times}, unit={self.unit!r})"


def as_ladder(given: Ladder | OneRun, executor: Executor | None = None) -> Ladder:
    if isinstance(given, Ladder):
        return given
    with within("ladder"):
        if isinstance(given, Mapping):
            raise refuse("Give the times as a Ladder, as in Ladder({10: 1.56, 11: 1.86}).")
        return Ladder.of(given, executor=executor)


def _alkanes(table: xr.Dataset) -> xr.Dataset:
    """Strong compounds that are mostly alkyl ions, CnH2n+1."""
    spectra, mz = table["spectrum"].to_numpy(), table["mz"].to_numpy()
    alkyl = spectra[:, mz % 14 == 1].sum(axis=1) > 0.45 * spectra.sum(axis=1)
    alkyl &= np.isin(mz[spectra.argmax(axis=1)], (43, 57, 71, 85))
    areas = table["area"].to_numpy()[:, 0] * alkyl
    return table.isel(compound=areas > 0.03 * areas.max(initial=0))


def _carbons(spectrum: xr.DataArray) -> int:
    """From the molecular ion, CnH2n+2, which outweighs the two masses below it. 0 if unseen."""
    heights = np.bincount(spectrum["mz"].to_numpy(), spectrum.to_numpy())
    found = [
        mass
        for mass in range(72, len(heights), 14)
        if heights[mass] > 2 * heights[mass - 2 : mass].max()
        and heights[mass] > heights[mass + 1 :].max(initial=0)
    ]
    return (found[0] - 2) // 14 if found else 0


def _check_is_ladder(table: xr.Dataset, alkanes: xr.Dataset) -> None:
    """A sample may hold a few alkanes too, as its internal standard or from grease."""
    times = alkanes["retention_time"].to_numpy()
    if not len(times) or sum(map(bool, map(_carbons, alkanes["spectrum"]))) >= _SURELY_A_LADDER:
        return
    later = table["area"].where(table["retention_time"] >= times[0])
    if (share := float(alkanes["area"].sum() / later.sum())) < _LEAST_SHARE:
        raise refuse(
            f"This looks like a sample, and not like a run of n-alkanes: the peaks like alkanes "
            f"({', '.join(f'{time:.4g}' for time in times)}) hold only {100 * share:.0f} % of its "
            "signal. Choose the run of alkanes. If this is it, give a number for each peak, as in "
            "Ladder.of(run, carbons=[10, 12, 14])."
        )


def _numbered(alkanes: xr.Dataset) -> list[int]:
    """Heavy alkanes may show no molecular ion. They go on in the steps of the others."""
    seen = np.array([_carbons(spectrum) for spectrum in alkanes["spectrum"]], int)
    at = np.flatnonzero(seen)
    if len(at) < 2:
        return []
    if len(at) == len(seen) and (np.diff(seen) > 0).all():
        return [int(number) for number in seen]
    step = int(np.median(np.diff(seen[at]) / np.diff(at)))
    first, votes = Counter((seen[at] - step * at).tolist()).most_common(1)[0]
    numbers = first + step * np.arange(len(seen))
    # A weak peak may seem lighter than it is. One that is heavier means a gap in the ladder.
    trusted = 0 < step <= _WIDEST_STEP and votes >= 0.7 * len(at) and (seen <= numbers).all()
    trusted = trusted and _goes_on_evenly(alkanes["retention_time"].to_numpy(), seen == numbers)
    return [int(number) for number in numbers] if trusted else []


def _goes_on_evenly(times: Array, sure: Array) -> bool:
    """After the last alkane of known size, each gap in time follows from the two before it."""
    growth = np.r_[0, np.diff(np.log(np.diff(times)))]  # of each gap over the one before
    guessed = slice(np.flatnonzero(sure)[-1], None)
    surprise = np.minimum(np.abs(growth), np.abs(np.diff(growth, prepend=0)))
    return bool((surprise[guessed] < np.log(_UNEVEN)).all())
