"""NIfTI-MRS, the standard for MR spectroscopy in vivo, through nibabel."""

from __future__ import annotations

import gzip
import io
import json
import re
import zlib
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File, Reader
from varpro_workbench.readers.magnetic_resonance.decays import Side, decays

_EXTENSION = 44  # the code of the header that the standard adds
_SECONDS = {"msec": 1e-3, "usec": 1e-6}
_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
# Keys that may vary along a dimension, and are in seconds.
_TIMES = ("InversionTime", "EchoTime", "MixingTime", "RepetitionTime")


def _version(file: File) -> int | None:
    head = file.head
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, 600)
    return 2 if head[4:8] == b"n+2\0" else 1 if head[344:348] == b"n+1\0" else None


class NiftiMrs(Reader):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return _version(file) is not None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        nibabel = require("nibabel", "Reading NIfTI-MRS")
        with file.parsed_as("NIfTI-MRS"):
            stream: Any = io.BytesIO(file.content)
            stream = gzip.GzipFile(fileobj=stream) if file.head.startswith(b"\x1f\x8b") else stream
            image = getattr(nibabel, f"Nifti{_version(file)}Image").from_stream(stream)
            header, shape = image.header, [int(size) for size in image.shape]
            own = [each for each in header.extensions if each.get_code() == _EXTENSION]
            if not own or len(shape) < 4 or header.get_data_dtype().kind != "c":
                raise file.error(
                    "This is a NIfTI image, without the complex signal and the header of "
                    "NIfTI-MRS. Convert the scanner's spectroscopy file with spec2nii."
                )
            file.check_size(*shape, 4)
            stated = json.loads(own[0].get_content().rstrip(b"\0"))
            voxels = int(np.prod(shape[:3]))
            values = np.asarray(image.dataobj).reshape(voxels, *shape[3:]).swapaxes(0, 1)
            sides = [_side(stated, number, size) for number, size in enumerate(shape[4:], 5)]
            carrier = stated.get("SpecFreqChemShift")
            array = decays(
                file,
                "NIfTI-MRS",
                values.conj(),  # the standard has a higher shift turn clockwise
                (Caption("voxel"), np.arange(voxels)),
                *sides,
                dwell=float(header["pixdim"][4]) * _SECONDS.get(header.get_xyzt_units()[1], 1.0),
                start=float(stated.get("AcquisitionStartTime") or 0.0),
                mhz=float(np.ravel(stated["SpectrometerFrequency"])[0]),
                carrier=None if carrier is None else carrier + (stated.get("RxOffset") or 0.0),
                nucleus=str(np.ravel(stated["ResonantNucleus"])[0]),
            )
        places = zip("xyz", np.unravel_index(np.arange(voxels), shape[:3]), strict=True)
        return array.assign_coords({name: ("voxel", at) for name, at in places if at.any()})


def _side(stated: dict[str, Any], number: int, size: int) -> Side:
    """A dimension goes by the time that varies along it, or else by its tag."""
    varied = stated.get(f"dim_{number}_header") or {}
    for key in filter(varied.__contains__, _TIMES):
        given = varied[key]
        if isinstance(given, dict):
            given = given["start"] + given["increment"] * np.arange(size)
        if len(np.unique(times := np.array(given, float))) == len(times) == size:
            return Caption(re.sub("(?<=.)(?=T)", "_", key).lower(), "s"), times
    tag = str(stated.get(f"dim_{number}") or _DEFAULT_TAGS[number - 5])
    name = re.sub(r"\W", "_", tag.removeprefix("DIM_").lower())
    return Caption("dynamic" if name == "dyn" else name), np.arange(size)
