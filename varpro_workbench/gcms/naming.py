"""Names from a library, and the reasons to doubt each of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.library import Library, records_of
from varpro_workbench.text import listed

_OF_A_HIT = ("name", "match", "reverse_match", "score", "retention_index", "record")
_AS_GOOD = 0.01  # two records of one compound from two instruments differ by more in their scores
_FOREIGN = 2.0  # the factor by which instruments may differ in an ion's share of a spectrum
# The share of foreign ions that makes a spectrum mixed. Less will do if they match another record.
# Pure alkanes have up to 3 % against the records of another instrument.
_MIXED, _MIXED_WITH_KNOWN, _KNOWN = 0.1, 0.05, 0.85
_INDEX_MISS = 2  # tolerances
RENAMED = "renamed"  # in `edited`: the name is the analyst's, and no search changes or doubts it


def fit_notes(table: xr.Dataset) -> Array:
    """The notes without the doubts about the names, which end them."""
    pairs = zip(table["note"].to_numpy(), table["name_note"].to_numpy(), strict=True)
    return np.array([note.removesuffix(own).strip() for note, own in pairs], object)


def is_renamed(table: xr.Dataset) -> Array:
    return np.array([RENAMED in each for each in table["edited"].to_numpy()], bool)


def shown_names(table: xr.Dataset) -> list[str]:
    """A doubtful name has a question mark."""
    pairs = zip(np.ravel(table["name"]), np.ravel(table["name_note"]), strict=True)
    return [f"{name}{'?' * bool(doubt)}" for name, doubt in pairs]


def named(
    table: xr.Dataset, library: Library, hits: int, min_score: float, index_tolerance: float
) -> xr.Dataset:
    """With the hits, the names, and in `name_note` and `note` the doubts about those."""
    pairs = zip(table["spectrum"], table["retention_index"].to_numpy(), strict=True)
    found = [
        library.search(own, retention_index=index, hits=hits, index_tolerance=index_tolerance)
        for own, index in pairs
    ]
    notes, renamed = fit_notes(table), is_renamed(table)
    table = table.drop_dims("hit", errors="ignore").assign_coords(hit=found[0]["hit"])
    for key in _OF_A_HIT:
        table[f"hit_{key}"] = ("compound", "hit"), np.array([own[key] for own in found])
    best = table.isel(hit=0, drop=True)
    names = best["hit_name"].where(best["hit_score"] >= min_score, "").to_numpy()
    table["name"] = "compound", np.where(renamed, table["name"].to_numpy(), names)
    doubts = [
        "" if renamed[at] or not name else " ".join(_doubts(table, at, library, index_tolerance))
        for at, name in enumerate(names)
    ]
    whole = [f"{note} {doubt}".strip() for note, doubt in zip(notes, doubts, strict=True)]
    texts = {"name_note": doubts, "note": whole}
    return table.assign({key: ("compound", np.array(own, object)) for key, own in texts.items()})


def _doubts(table: xr.Dataset, at: int, library: Library, tolerance: float) -> Iterator[str]:
    own = table.isel(compound=at)
    name, record = own["name"].item(), int(own["hit_record"][0])
    if mixed := mixture(own["spectrum"], library, record):
        yield mixed
    reasons = []
    if others := [n for n in table["compound"].values[table["name"] == name] if n != at + 1]:
        reasons.append(f"compound{'s' * (len(others) > 1)} {listed(map(str, others))} got it too")
    scores = own["hit_score"].to_numpy()
    rivals = own["hit_name"].to_numpy()[scores >= scores[0] - _AS_GOOD]
    if rivals := [each for each in rivals if each.casefold() != name.casefold()]:
        reasons.append(f"{rivals[0]} matches as well")
    index, stated = float(own["retention_index"]), float(own["hit_retention_index"][0])
    if np.isnan(stated) and not np.isnan(index):
        reasons.append("its record has no retention index to check")
    elif abs(stated - index) > _INDEX_MISS * tolerance:
        reasons.append(f"its record has the retention index {stated:.0f}")
    if records_of(library)[record].doubtful:
        reasons.append("its record is marked so")
    if reasons:
        yield f"The name is doubtful: {'; '.join(reasons)}."


def mixture(spectrum: xr.DataArray, library: Library, record: int) -> str:
    """The note for a spectrum that holds a record's ions and many others. Empty for a pure one."""
    known = library.spectrum(record)
    known = known[known.to_numpy() > 0]
    mz, own = spectrum["mz"].to_numpy(), spectrum.to_numpy()
    theirs = known.reindex(mz=mz, fill_value=0).to_numpy()
    if not (shared := theirs > 0).any():
        return ""
    # The median ratio is not pulled by the ions that the other compound has too.
    ratios = own[shared] / theirs[shared]
    scale = np.quantile(ratios, 0.5, weights=theirs[shared] ** 0.5, method="inverted_cdf")
    # A record may leave out its weak ions, and those below the first that its instrument scanned.
    allowed = _FOREIGN * scale * np.maximum(theirs, float(known.min()))
    foreign = (own > allowed) & (mz >= records_of(library)[record].first_mass)
    rest = np.where(foreign, own - scale * theirs, 0)
    if (share := rest.sum() / (own.sum() or 1)) < _MIXED_WITH_KNOWN:
        return ""
    other = library.search(spectrum.copy(data=rest), hits=1).isel(hit=0)
    said = f"The spectrum is mixed: {100 * share:.0f} % of it is foreign to {known.name}"
    if other["match"] >= _KNOWN and other["name"].item() != known.name:
        return f"{said}, and like {other['name'].item()}."
    return f"{said}." * bool(share >= _MIXED)
