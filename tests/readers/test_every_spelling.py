"""One matrix, written in every mix of the ways in which programs write one."""

import random
from itertools import product

import numpy as np
import pytest
import xarray as xr

from varpro_workbench.readers import read

MARKS = [(s, d) for s, d in product(["\t", ";", "|", " ", ","], ".,") if s != d]
PREAMBLES = {
    "": "",
    "Küvette 2, 5 µs after 400 nm\n\n": "",
    "# made on 2021-03-04\n# Time units: ps\n": "ps",
    "Model{s}A\nPoints{s}250\nGain{s}0{d}5\n": "",
    "Size\n7{s}5\nData\n": "",
}
FOOTERS = {"": "", "\nPump (nm): 510\nTime units: ps\n": "ps", "Checksum\n12{s}7\n*END": ""}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


@pytest.mark.parametrize(("separator", "decimal"), MARKS)
def test_a_matrix_reads_back(write, separator, decimal):
    rng = random.Random(separator + decimal)
    mixes = product(PREAMBLES, FOOTERS, [False, True], ENCODINGS)
    for preamble, footer, turned, encoding in mixes:
        style = rng.choice(["{!r}", "{:.6E}", "{:.5f}"])
        times = [-1.5, 0.0, *sorted(rng.sample(range(1, 4000), rng.randint(3, 6)))]
        wavelengths = sorted(rng.sample(range(800, 1500), rng.randint(4, 7)), reverse=turned)
        coords = {"time": np.array(times) / 4, "wavelength": np.array(wavelengths) / 2}
        values = [[rng.randint(-999, 999) / 1e4 for _ in wavelengths] for _ in times]
        matrix = xr.DataArray(values, coords)
        matrix = matrix.T if turned else matrix
        down, across = (matrix[axis].values for axis in matrix.dims)
        rows = [
            [style.format(float(x)).replace(".", decimal) for x in row]
            for row in np.c_[np.r_[0, down], np.vstack([across, matrix])]
        ]
        rows[0][0] = rng.choice([rows[0][0], "", matrix.dims[0]])
        above, below = (part.format(s=separator, d=decimal) for part in (preamble, footer))
        text = above + "".join(separator.join(row) + "\n" for row in rows) + below
        found = read(write(text.replace("\n", rng.choice(["\n", "\r\n"])).encode(encoding)))
        assert found.equals(matrix), text
        assert found.time.attrs.get("units", "") == (PREAMBLES[preamble] or FOOTERS[footer]), text
