"""Which datasets share their amplitudes, and at which positions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.units import same_unit
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.datasets import Translation
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.project import Project
from varpro_workbench.exchange.pyglotaran.terms import Family
from varpro_workbench.fitting.positions import SINGLE_PRECISION, match
from varpro_workbench.text import listed

_JUST_APART = 1.01 * SINGLE_PRECISION  # clear of that allowance, whatever the rounding
_NEARLY = 0.01  # of a step. Positions this close were most likely meant to be the same


def families_of(
    file: ModelFile, members: Mapping[str, Translation], project: Project
) -> list[Family]:
    groups: dict[str, list[Translation]] = {}
    for member in members.values():
        groups.setdefault(member.item.group, []).append(member)
    families = []
    for label, own in groups.items():
        group = schema.Group()
        with file.findings.at():
            group = file.get(schema.Group, "dataset_groups", label, (*own[0].place, "group"))
        linked = _linked(file, label, group, own, list(members.values()))
        names = [member.label for member in own]
        nonnegative = group.residual_function == "non_negative_least_squares"
        for name, datasets in ({label: names} if linked else {n: [n] for n in names}).items():
            families.append(Family(name, linked, nonnegative, datasets, set()))
    if file.exact:
        _drop_clashing_units(list(members.values()))
    for family in families:
        _place(file, family, members, project)
    return families


def _linked(
    file: ModelFile,
    label: str,
    group: schema.Group,
    own: Sequence[Translation],
    everyone: Sequence[Translation],
) -> bool:
    if group.link_clp is False:
        return False
    possible = len({m.along for m in own}) == 1 and not any(m.outer for m in own)
    alike = possible and len({m.across for m in own}) == 1
    if group.link_clp:
        named_alike = len({m.data.names[m.across] for m in own}) == 1
        if linked := alike or (possible and (named_alike or file.exact)):
            _share_axis(own)
        else:
            said = "Linked datasets need the same two axes and no global_megacomplex. Unlink them."
            file.findings.fault(("dataset_groups", label, "link_clp"), said)
        return linked
    # Left to itself, pyglotaran links if the data of all groups have one further coordinate.
    others = {name for m in everyone for name in m.data.names.values()}
    others -= {m.data.names[m.along] for m in own}
    theirs = possible and len(others) == 1
    if len(own) > 1 and theirs != alike:
        datasets, axes = listed(m.label for m in own), listed(m.across for m in own)
        message = (
            f"{datasets} are linked. pyglotaran fits them apart, since the data have the "
            f"coordinates {listed(sorted(others))}, where it expects one."
            if alike
            else f"{datasets} are fitted apart, since their units make their axes {axes}. "
            "pyglotaran links them."
        )
        if not file.follows(own[0].place, f"{message} To choose, set the group's 'link_clp'."):
            return alike
    if theirs:
        _share_axis(own)
    return theirs


def _share_axis(own: Sequence[Translation]) -> None:
    """Under the name that a unit has given it, if one has."""
    name = next((m.across for m in own if unit_of(m.data.array, m.across)), own[0].across)
    for member in own:
        member.data.rename(member.across, name)
        member.across = name


def _drop_clashing_units(members: Sequence[Translation]) -> None:
    """pyglotaran takes the numbers on an axis as they are, whatever their units."""
    for axis in {axis for member in members for axis in (member.along, member.across)}:
        stated = [(m.data, unit) for m in members if (unit := unit_of(m.data.array, axis))]
        if not all(same_unit(unit, stated[0][1]) for _, unit in stated):
            for data, _ in stated:
                data.set_axis(axis, data.positions(axis), "")


def _place(
    file: ModelFile, family: Family, members: Mapping[str, Translation], project: Project
) -> None:
    """Give each member its positions as the rules see them, here and in pyglotaran."""
    own = [members[label] for label in family.datasets]
    axis = own[0].across
    for member, aligned in zip(own, _aligned(own, project), strict=True):
        member.aligned = aligned
    if project.stated_tolerance is None:
        _ask_for_tolerance(file, own)

    def agrees() -> bool:
        arrays = {label: m.data.array for label, m in members.items() if m.across == axis}
        found = match(arrays, axis, project.tolerance)
        for member in own:
            member.matched = found.positions[found.index[member.label]]
        pairs = np.concatenate([np.c_[member.matched, member.aligned] for member in own])
        return len({len(np.unique(each, axis=0)) for each in (pairs, *pairs.T)}) == 1

    if agrees() or len(own) == 1:
        return
    place, datasets = own[0].place, listed(family.datasets)
    shifts = [_rounding_shifts(member, own, project.tolerance) for member in own]
    if any(shift.any() for shift in shifts):
        message = (
            f"{datasets} are linked where their positions differ by rounding, as between single "
            "and double precision. pyglotaran fits those points apart."
        )
        if not file.follows(place, message):
            return
        for member, shift in zip(own, shifts, strict=True):
            if shift.any():
                moved = member.data.positions(axis) + shift
                member.data.set_axis(axis, moved, unit_of(member.data.array, axis))
        if agrees():
            return
    message = f"Each point of {datasets} is linked to the nearest within {project.tolerance:g}."
    file.findings.differs(place, f"{message} pyglotaran pairs some otherwise.")


def _ask_for_tolerance(file: ModelFile, own: Sequence[Translation]) -> None:
    """It is usually set in a notebook, and a guide's rounded positions depend on it."""
    known = np.unique(own[0].aligned)
    step = np.diff(known).min() if len(known) > 1 else 0.0
    for member in own[1:]:
        gaps = np.array([np.abs(known - position).min() for position in member.aligned])
        if len(near := gaps[(gaps > 0) & (gaps < _NEARLY * step)]):
            file.findings.differs(
                member.place,
                f"{len(near)} of its positions are up to {near.max():.2g} from those of "
                f"'{own[0].label}'. pyglotaran links them only with a clp_link_tolerance. If your "
                "Scheme has one, give it as `tolerance`.",
            )


def _aligned(own: Sequence[Translation], project: Project) -> list[Array]:
    """pyglotaran moves each point to one of an earlier dataset, if that is close enough."""
    found = [own[0].data.positions(own[0].across)]
    known = found[0]
    for member in own[1:]:
        positions = member.data.positions(member.across).copy()
        for number, position in enumerate(positions):
            gaps = known - position
            if project.method != "nearest":
                gaps = gaps[gaps >= 0 if project.method == "forward" else gaps <= 0]
            if len(gaps) and np.abs(gaps).min() <= project.tolerance:
                positions[number] = known[np.abs(gaps).argmin()]
        found.append(positions)
        known = np.union1d(known, positions)
    return found


def _rounding_shifts(member: Translation, own: Sequence[Translation], tolerance: float) -> Array:
    """The least moves that part the points which only our allowance for rounding links."""
    positions = member.data.positions(member.across)
    gaps = positions - member.matched
    linked = np.isin(member.matched, np.concatenate([m.matched for m in own if m is not member]))
    rounded = linked & (np.abs(gaps) > tolerance)
    return np.asarray(rounded * np.sign(gaps) * _JUST_APART * np.abs(positions))
