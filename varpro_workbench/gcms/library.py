"""Known spectra, and the search for those most like a resolved one."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.tables.naming import from_pandas
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.readers.mass_spectra.runs import HEAVIEST
from varpro_workbench.readers.mass_spectra.text import Record, read_records
from varpro_workbench.spec.fields import describe, require_table, to_float


class Library:
    """Known mass spectra, to search. `Library.read` opens files of them.

    Parameters
    ----------
    spectra : dict
        By name, the intensity at each nominal mass. The scale of the intensities does not count.

    Examples
    --------
    >>> library = vw.gcms.Library({"benzene": {78: 100, 77: 25}, "toluene": {91: 100, 92: 60}})
    >>> len(library), library.names
    (2, ['benzene', 'toluene'])
    """

    def __init__(self, spectra: Mapping[str, Mapping[int, float]] | Iterable[Record]) -> None:
        if isinstance(spectra, Mapping):
            spectra = [_record(str(name), peaks) for name, peaks in spectra.items()]
        self._records = list(spectra) if isinstance(spectra, Iterable) else []
        if not self._records or not all(isinstance(each, Record) for each in self._records):
            raise refuse("Give a dict of one or more spectra, or open a file with Library.read.")

    @classmethod
    def read(cls, *paths: str | os.PathLike[str]) -> Self:
        """Open MSP, MGF, JCAMP-DX and MassBank files as one library.

        Parameters
        ----------
        *paths : str or path
            Files, or folders of them.

        Returns
        -------
        Library

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("own.msp").write_text('''Name: benzene
        ... Num Peaks: 2
        ... 77 25; 78 100
        ... ''')
        >>> vw.gcms.Library.read("own.msp").names
        ['benzene']
        """
        return cls([record for path in paths for record in read_records(os.fspath(path))])

    @property
    def names(self) -> list[str]:
        """The name of each record, in order."""
        return [record.name for record in self._records]

    def with_retention_indices(self, indices: Mapping[str, float]) -> Self:
        """Make a copy in which some records have retention indices.

        Parameters
        ----------
        indices : dict
            By name, in any letter case. An n-alkane has 100 for each carbon.

        Returns
        -------
        Library

        Examples
        --------
        >>> library = vw.gcms.Library({"dodecane": {57: 100, 170: 5}})
        >>> library = library.with_retention_indices({"dodecane": 1200})
        >>> library.spectrum("dodecane").attrs["retention_index"]
        1200.0
        """
        require_table(indices, "indices")
        known, given = {name.casefold() for name in self.names}, {}
        for name, index in indices.items():
            with within(name):
                if str(name).casefold() not in known:
                    raise refuse(f"The library has no such name. {suggest(str(name), self.names)}")
                given[str(name).casefold()] = to_float(index)
        return type(self)(
            replace(own, retention_index=given.get(own.name.casefold(), own.retention_index))
            for own in self._records
        )

    def spectrum(self, record: int | str, /) -> xr.DataArray:
        """Give one spectrum.

        Parameters
        ----------
        record : str or int
            Its name in any letter case, or the `record` of a hit.

        Returns
        -------
        xarray.DataArray
            Along `mz`. Its strongest ion is 100.

        Examples
        --------
        >>> vw.gcms.Library({"benzene": {78: 4, 77: 1}}).spectrum("Benzene").values.tolist()
        [25.0, 100.0]
        """
        if isinstance(record, str):
            names = self.names
            alike = [at for at, name in enumerate(names) if name.casefold() == record.casefold()]
            if not alike:
                raise refuse(f"The library has no '{record}'. {suggest(record, names)}")
            record = names.index(record) if record in names else alike[0]
        if record not in range(len(self)):
            raise refuse(f"There is no record {record!r}. They go from 0 to {len(self) - 1}.")
        own = self._records[int(record)]
        heights = 100 * own.intensity / (own.intensity.max(initial=0) or 1)
        facts = {"retention_index": own.retention_index, "formula": own.formula}
        return xr.DataArray(heights, [("mz", own.mz)], name=own.name, attrs=facts)

    @cached_property
    def _matrix(self) -> tuple[Any, Array, Array]:
        """Intensity times mass, as (records, mass); each record's first mass; and its index."""
        from scipy.sparse import csr_array

        records = self._records
        mz = np.concatenate([own.mz for own in records])
        values = np.concatenate([own.intensity for own in records]) * mz
        starts = np.cumsum([0, *(len(own.mz) for own in records)])
        matrix = csr_array((values, mz, starts), (len(records), HEAVIEST + 1))
        first = np.array([own.first_mass for own in records])
        return matrix, first, np.array([own.retention_index for own in records])

    @cached_property
    def _roots(self) -> Any:
        return self._matrix[0].sqrt()

    def search(
        self,
        spectrum: xr.DataArray | pd.Series,
        *,
        retention_index: float | None = None,
        hits: int = 3,
        index_tolerance: float = 20.0,
    ) -> xr.Dataset:
        """Find the records that are most like a spectrum.

        Parameters
        ----------
        spectrum : xarray.DataArray or pandas.Series
            Along `mz`. Only masses within the range of that axis count.
        retention_index : float
            The spectrum's own. A record whose index is far from it gets half its score.
        hits : int
            How many records are given.
        index_tolerance : float
            The usual difference between two retention indices of one compound, in index units.

        Returns
        -------
        xarray.Dataset
            Along `hit`: the `name`, `retention_index` and `record`, and the `match`,
            `reverse_match` and `score`, which run from 0 to 1.

        Examples
        --------
        >>> example = vw.examples.gcms_runs()
        >>> found = example.library.search(example.spectra.sel(compound="pear ester"), hits=1)
        >>> found["name"].item(), round(found["score"].item(), 2)
        ('pear ester', 1.0)
        """
        spectrum = from_pandas(spectrum, ("mz",)) if isinstance(spectrum, pd.Series) else spectrum
        if not isinstance(spectrum, xr.DataArray) or spectrum.dims != ("mz",):
            raise refuse("Give one spectrum: an array with the one axis 'mz'.")
        if not (isinstance(hits, int) and hits > 0 and to_float(index_tolerance) > 0):
            raise refuse("`hits` is a whole number, and it and `index_tolerance` are above 0.")
        with within("retention_index"):
            unknown = retention_index is None or retention_index != retention_index
            index = np.nan if unknown else to_float(np.asarray(retention_index).tolist())
        matrix, first, indices = self._matrix
        mz = np.clip(np.rint(spectrum["mz"].to_numpy()), 0, HEAVIEST).astype(int)
        own = np.bincount(mz, np.fmax(spectrum.to_numpy(), 0) * mz, HEAVIEST + 1)
        scanned = np.zeros(len(own))
        scanned[mz.min() : mz.max() + 1] = 1
        overlap, theirs = self._roots @ np.sqrt(own), matrix @ scanned
        mine = np.cumsum(own[::-1])[::-1][first]
        shared = self._roots.sign() @ own
        match, reverse = (
            np.minimum(overlap / np.sqrt(np.where(overlap > 0, theirs * size, 1)), 1)
            for size in (mine, shared)
        )
        # An index far off halves the score. One that is unknown costs as much as a slight miss.
        miss = np.nan_to_num((indices - index) / index_tolerance, nan=0.5)
        trust = 1 if unknown else (1 + np.exp(-(miss**2) / 2)) / 2
        score = (0.7 * match + 0.3 * reverse) * trust
        best = np.argsort(-score, kind="stable")[:hits]
        columns = {
            "name": np.array([self._records[at].name for at in best], object),
            "match": match[best],
            "reverse_match": reverse[best],
            "score": score[best],
            "retention_index": indices[best],
            "record": best,
        }
        ranks = {"hit": np.arange(1, len(best) + 1)}
        return xr.Dataset({key: ("hit", values) for key, values in columns.items()}, ranks)

    def __len__(self) -> int:
        return len(self._records)

    def __repr__(self) -> str:
        return f"<Library of {len(self)} spectra>"


Libraries = Library | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def records_of(library: Library) -> Sequence[Record]:
    return library._records


def as_library(given: Libraries) -> Library:
    if isinstance(given, Library):
        return given
    paths: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise refuse(f"Expected a Library or file names but found {describe(given)}.", "library")
    return Library.read(*paths)


def _record(name: str, peaks: Mapping[int, float]) -> Record:
    with within(name):
        if not isinstance(peaks, Mapping) or not peaks:
            raise refuse("Give an intensity for each mass, as in {78: 100, 77: 25}.")
        mz, heights = np.array(sorted((to_float(m), to_float(h)) for m, h in peaks.items())).T
        if (mz % 1).any() or mz[0] < 1 or mz[-1] > HEAVIEST or heights.min() < 0:
            raise refuse("Masses are whole numbers above 0, and intensities are not negative.")
    return Record(name, mz.astype(int), heights)
