"""pyglotaran's instrument responses as our Gaussian one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import Place
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import ratio


class Irf(NamedTuple):
    keys: dict[str, Any]
    area: str  # of pyglotaran's response. That of ours is 1
    scales: str  # their sum
    shift: str | None


def translate_irf(file: ModelFile, label: str, user: Place, axis: str, positions: Array) -> Irf:
    """`axis` is the one that the response may change along."""
    irf, place = file.get(schema.Irf, "irf", label, user), ("irf", label)
    centers = file.names(irf.center, *place, "center")
    widths = file.names(irf.width, *place, "width")
    scales = file.names(irf.scale, *place, "scale")
    if min(len(centers), len(widths)) > 1:
        file.same_length(irf, place, "center", "width")
    count = max(len(centers), len(widths))
    if scales:
        file.same_length(irf, place, "center" if len(centers) == count else "width", "scale")
    centers, widths = centers * (count // len(centers)), widths * (count // len(widths))
    scales = scales or ["1"] * count

    center = centers[0]
    if isinstance(irf, schema.DispersedIrf):
        middle = file.name(irf.dispersion_center, *place, "dispersion_center")
        by_wavenumber = irf.model_dispersion_with_wavenumber
        x = f"1000 / {axis} - 1000 / {middle}" if by_wavenumber else f"({axis} - {middle}) / 100"

        def dispersed(start: str, key: str) -> str:
            slopes = file.names(getattr(irf, key), *place, key)
            return f"polynomial({', '.join([x, start, *slopes])})" if slopes else start

        center = dispersed(center, "center_dispersion_coefficients")
        widths = [dispersed(width, "width_dispersion_coefficients") for width in widths]
    shift = _shift(file, irf, label, axis, positions) if irf.shift else None
    if shift:
        center += f" - {shift}"

    keys: dict[str, Any] = {"type": "gaussian", "center": center, "sigma": widths[0]}
    keys["extra"] = [
        {"area": ratio(scale, scales[0]), "sigma": width}
        | ({} if own == centers[0] else {"shift": f"{own} - {centers[0]}"})
        for own, width, scale in list(zip(centers, widths, scales, strict=True))[1:]
    ]
    if irf.backsweep:
        if irf.backsweep_period is None:
            raise file.findings.stop((*place, "backsweep"), "It needs a 'backsweep_period'.")
        keys["backsweep_period"] = file.name(irf.backsweep_period, *place, "backsweep_period")
        keys["backsweep_as_pyglotaran"] = file.exact
    area = scales[0] if count == 1 else f"({' + '.join(scales)})"
    return Irf(keys, "1" if irf.normalize else area, area, shift)


def _shift(file: ModelFile, irf: schema.Irf, label: str, axis: str, positions: Array) -> str:
    """One parameter for each point of the axis."""
    place = ("irf", label, "shift")
    names = file.names(irf.shift, *place)
    if len(names) < len(positions) or len(np.unique(positions)) < len(positions):
        raise file.findings.stop(
            place,
            f"It has {len(names)} entries for {len(positions)} points. Give one for each {axis}, "
            "and each point a position of its own.",
        )
    return file.parameters.staircase(f"{label}_shift", axis, positions, names)
