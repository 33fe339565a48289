"""Damage to a binary file, or to a packed array, ends in an array or a refusal."""

import io
import random

import numpy as np
import pytest
from scipy.io import savemat

from tests.readers import binary_files as made
from tests.readers.binary_files import IMAGE
from tests.readers.test_mass_spectra import MGF, PIC, SLOF, mzxml, numpressed
from tests.readers.test_read import mutated
from varpro_workbench import WorkbenchError, read
from varpro_workbench.gcms import Library


def matlab(version):
    stream, run = io.BytesIO(), {"t": [1.0, 2], "z": np.eye(2, 3)}
    savemat(stream, run if version == "4" else {"run": run, "note": "abc"}, format=version)
    return stream.getvalue()


SAMPLES = {
    "4.mat": matlab("4"),
    "5.mat": matlab("5"),
    "a.phd": made.phd(([1, 2, 3], 0.016)),
    "a.thd": made.thd(([1, 2, 3], 0.016)),
    "point.pt3": made.pt3([(1, 3, 5), (15, 0, 0), (1, 7, 9)]),
    "image.pt3": made.pt3(*made.scanned(IMAGE[..., :2])),
    "a.spc": made.spc([0x10001, 0x90001002, 0x10003]),
    "a.ics": made.ICS,
    "a.json": made.flim_labs(IMAGE[..., :1]),
    "a.KD": made.kd([1, 2], np.eye(2)),
    "a.mzXML": mzxml(("", 5), ("", 7)).encode(),
    "pic.mzML": numpressed(PIC, 1002313).encode(),
    "slof.mzML": numpressed(SLOF, 1002314).encode(),
    "a.mgf": MGF.encode(),
}
WORDS = [0, 1, 2, 3, 14, 200, 0x806, 0xFFFF, 2**31 - 1, 2**31, 2**32 - 1, 0x7F800000, 0x7FF00000]


def damaged(content, rng):
    """Shifted bytes rarely get past a fixed header, so fields are also overwritten in place."""
    if rng.random() < 0.3:
        return mutated(content, rng)
    content = bytearray(content)
    for at in rng.sample([at for at, byte in enumerate(content) if byte], rng.randint(1, 2)):
        if content.isascii():
            content[at] = rng.choice(b"0189AZaf/-")
        else:
            content[at & ~3 : (at & ~3) + 4] = rng.choice(WORDS).to_bytes(4, "little")
    return bytes(content)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(write, name):
    rng, outcomes = random.Random(name), set()
    for _ in range(40 if name.endswith("mzML") else 100):
        write(damaged(made.settings(), rng), "a.set")
        path = write(damaged(SAMPLES[name], rng), name)
        try:
            outcomes.add(len(Library.read(path) if name == "a.mgf" else read(path)) > 0)
        except WorkbenchError as error:
            outcomes.add("refused" if len(str(error)) < 3000 else "too long")
    assert outcomes == {True, "refused"}
