"""Kinetics from Agilent's 8453 and 8454 diode arrays, in ChemStation's KD files."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.readers.file import Cursor, File, Reader, labelled

# The archive's layout is not published, so each field is found by the label in front of it.
_TIME, _VALUES, _AXIS = (word.encode("utf-16-le") for word in ("RelTime", "(AU)", "(nm)"))
_CELL = re.compile("SAMPLES_CELL_".encode("utf-16-le") + rb"(?:\d\x00){1,2}")


class KD(Reader):
    """`variable` names the cuvette, where several were measured in turn."""

    variable: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        archive = file.head[4:18] == b"\rREGISTER FILE" or file.path.suffix.lower() == ".kd"
        return archive and not file.is_folder and _TIME in file.content

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        cursor, times, spectra, grids = Cursor(file), list[float](), [], set()

        def skip_to(label: bytes, gap: int) -> None:
            if (place := file.content.find(label, cursor.position)) < 0:
                raise file.error(f"Spectrum {len(times)} is not complete. Copy the file again.")
            cursor.position = place + len(label) + gap

        while file.content.find(_TIME, cursor.position) >= 0:
            skip_to(_TIME, 6)
            times.append(cursor.array("<f8", 1)[0])
            skip_to(_VALUES, 4)
            count = int(cursor.array("<u4", 1)[0])
            cursor.position += 1
            spectra.append(cursor.array("<f8", count))
            skip_to(_AXIS, 26)
            grids.add((count, *cursor.array("<f8", 2).tolist()))
        (count, first, step), *others = grids
        if others or not (0 < first < 1e4 and 0 < step < 1e3):
            raise file.error("Its spectra do not share one range of wavelengths. Export a CSV.")
        kept = self._of_one_cell(file, len(times))
        time = np.array(times)[kept]
        file.assumed.append("The times have no stated unit; ChemStation counts in seconds.")
        if (time[1:] < time[:-1]).any():
            file.assumed.append("The times go back in places, so the file may be damaged.")
        across = Caption("wavelength", "nm"), first + step * np.arange(count)
        return labelled("Agilent KD", np.array(spectra)[kept], (Caption("time"), time), across)

    def _of_one_cell(self, file: File, count: int) -> np.ndarray:
        """Which spectra are the chosen cuvette's. A directory ahead of them names each one's."""
        directory = file.content[: file.content.find(_TIME)]
        cells = [name.decode("utf-16-le") for name in _CELL.findall(directory)]
        known = list(dict.fromkeys(cells))
        if len(known) < 2 and self.variable in (None, *known):
            return np.ones(count, bool)
        if len(known) > 1 and len(cells) != count:
            raise file.error("Its list of cuvettes does not fit its spectra. Export a CSV.")
        if self.variable is None:
            raise file.ask(
                f"It holds {len(known)} cuvettes. Name one with the option `variable`.",
                {f"Cuvette {name.rpartition('_')[2]}": {"variable": name} for name in known},
            )
        return np.asarray(np.array(cells) == file.named("cuvette", self.variable, known))
