"""The parsers of photon counts and mass spectra. Those of spectroscopy are in test_read."""

import random
from functools import partial

import pytest

from tests.readers.test_gcms_formats import NTUPLES, SPECTRA, andi
from tests.readers.test_photon_counting import HORIBA
from tests.readers.test_read import mutated
from tests.readers.test_structure import COUNTS, DECAY, NOISE, TIMES, TWINS, column
from varpro_workbench import WorkbenchError, read
from varpro_workbench.gcms import Library

MSP = "Name: one\nRI: 1200\nNum Peaks: 2\n43 100; 57 999\n\nName: two\nNum Peaks: 1\n91 10\n"
MASSBANK = (
    "CH$NAME: one\nPK$NUM_PEAK: 2\nPK$PEAK: m/z int. rel.int.\n  43 10 100\n  57 99 999\n//\n"
)
SAMPLES = {
    "horiba": (read, HORIBA),
    "counts": (read, "".join(f"{count}\n" for count in range(40))),
    "curve": (read, f"#bins\n18\n#ns/channel\n0.25\t\n#counts\n{column(COUNTS)}*END\n"),
    "curves": (
        partial(read, channel="all"),
        f"Bin width (ps): 4\nChannel,a,b\n{column(f'{n},{c},{c}' for n, c in enumerate(COUNTS))}",
    ),
    "settings": (read, f"Horizontal Units,S\nLength,4\nXAxis,Time(s)\nTIME,CH1\n{DECAY}"),
    "pairs": (read, "Time (s),a,Time (s),b\n0,1,0,5\n1,3,1,4\n2,9,2,7\n"),
    **{name: (read, text) for name, text in TWINS.items()},
    "ntuples": (read, NTUPLES),
    "blocks": (read, SPECTRA.replace("##TITLE=", "##TITLE=x\n##RETENTION_TIME=1\n##NAME=")),
    "andi": (read, None),
    "jcamp library": (Library.read, SPECTRA),
    "msp": (Library.read, MSP),
    "massbank": (Library.read, "ACCESSION: X1\n" + MASSBANK),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, write, name):
    (reader, text), rng, outcomes = SAMPLES[name], random.Random(name), set()
    if text is None:
        andi(tmp_path / "run.cdf")
    content = text.encode() if text else (tmp_path / "run.cdf").read_bytes()
    for _ in range(150):
        try:
            outcomes.add(len(reader(write(mutated(content, rng)))) > 0)
        except WorkbenchError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_damaged_file_of_an_axis_is_used_or_passed_over(write):
    rng, path, axes = random.Random(0), write(NOISE), set()
    for _ in range(150):
        write(mutated(column(TIMES).encode(), rng), "delays.txt")
        axes.add(read(path).dims[0])
    assert axes == {"time", "row"}
