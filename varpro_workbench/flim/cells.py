"""The cells of an image: found by threshold and watershed, or taken from another program's file."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from varpro_workbench.errors import refuse
from varpro_workbench.extras import require

# The blur, in pixels, that keeps photon noise from cutting a cell up.
_BLUR = 1.5
# Anything under this share of the usual cell's area is debris.
_DEBRIS = 0.15
# Two cells are told apart if their waist is narrower by this share of the usual radius.
_WAIST = 0.15


def segmented(photons: np.ndarray) -> np.ndarray:
    """A label for each bright patch of an image, with touching ones parted at their waist."""
    from scipy import ndimage  # slow to import

    filters, morphology, segmentation = (
        require(f"skimage.{each}", "Finding cells", "scikit-image")
        for each in ("filters", "morphology", "segmentation")
    )
    # In the root, bright cells do not pull the threshold above dim ones.
    level = np.sqrt(ndimage.gaussian_filter(np.nan_to_num(photons).astype(float), _BLUR).clip(0))
    inside = ndimage.binary_fill_holes(level > filters.threshold_otsu(level))
    patches, count = ndimage.label(inside)
    if not count:
        return np.asarray(patches)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), 1)
    radius = np.median(ndimage.maximum(depth, patches, np.arange(1, count + 1)))
    peaks = morphology.h_maxima(depth, max(_WAIST * radius, 0.5)) & inside
    labels = segmentation.watershed(-depth, ndimage.label(peaks, np.ones((3, 3)))[0], mask=inside)
    areas = np.bincount(labels.ravel())
    if len(areas) > 1:
        labels[(areas < _DEBRIS * np.median(areas[1:]))[labels]] = 0
    return np.asarray(segmentation.relabel_sequential(labels)[0])


def regions_in(file: Path) -> Any:
    """What `regions=` takes, from a label image or from ImageJ's ROI files.

    An image with a single label is a mask, whose separate patches are the cells.
    """
    from scipy import ndimage  # slow to import

    ending = file.suffix.lower()
    try:
        if ending in (".roi", ".zip"):
            return _outlines(file)
        if ending == ".npy":
            labels = np.load(file, allow_pickle=False)
        elif ending == ".png":
            labels = require("imagecodecs", "A mask as PNG").png_decode(file.read_bytes())
        else:
            labels = require("tifffile", "A mask as TIFF").imread(file)
    except (OSError, ValueError, RuntimeError, EOFError, BadZipFile) as error:
        hint = "Save the labels as TIFF or PNG, or ImageJ's regions as .roi or .zip."
        pickled = ending == ".npy" and "pickle" in str(error)
        why = (
            "It holds Python objects, which are unsafe to open" if pickled else "It cannot be read"
        )
        raise refuse(f"{file.name}: {why}. {hint}") from error
    if (labels := np.squeeze(labels)).ndim != 2:
        raise refuse(f"{file.name} is no single plane of labels. Save it in grey, as one page.")
    return ndimage.label(labels)[0] if len(np.unique(labels[labels != 0])) == 1 else labels


def _outlines(file: Path) -> dict[str, list[list[float]]]:
    roifile = require("roifile", "Reading ImageJ's regions")
    found, read = {}, roifile.roiread(file)
    kinds = roifile.ROI_TYPE
    for number, roi in enumerate(read if isinstance(read, list) else [read], 1):
        if roi.roitype == kinds.OVAL:
            turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)
            half = np.array([roi.right - roi.left, roi.bottom - roi.top]) / 2
            corners = [roi.left, roi.top] + half * (1 + np.transpose([np.cos(turn), np.sin(turn)]))
        elif roi.roitype in (kinds.RECT, kinds.POLYGON, kinds.FREEHAND, kinds.TRACED):
            corners = roi.coordinates(multi=roi.composite)
        else:
            raise refuse(f"Region {number} of {file.name} encloses no area. Remove it.")
        if isinstance(corners, list):
            raise refuse(f"Region {number} of {file.name} is a composite. Split it in ImageJ.")
        name = roi.name if roi.name and roi.name not in found else str(number)
        # ImageJ counts from the corner of the first pixel, and we from its centre.
        found[name] = (np.asarray(corners, float) - 0.5).tolist()
    return found
