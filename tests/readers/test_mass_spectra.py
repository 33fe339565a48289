"""Nominal masses, the kinds and packings of spectra in XML, and MGF and indices in libraries."""

import base64
import json
import re
import zlib

import numpy as np
import pytest

from tests.readers.test_gcms_formats import SPECTRA, facts, mzml
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import read
from varpro_workbench.readers.mass_spectra.runs import nominal

HYDROGEN, BROMINE, CHLORINE = 1.007825, 78.918338, 34.968853


def test_halogens_and_alkanes_get_their_nominal_masses(write):
    run = read(write(mzml((1, 1, "minute", [478.55, 485.711, 497.683], [1, 2, 3]))))
    assert run.sel(mz=[478, 486, 498]).values.tolist() == [[1, 2, 3]]
    carbons = np.arange(1, 56)
    alkanes = 12 * carbons + (2 * carbons + 2) * HYDROGEN
    np.testing.assert_array_equal(nominal(alkanes), 14 * carbons + 2)
    for exact, whole, most in ((BROMINE, 79, 4), (CHLORINE, 35, 10)):  # biphenyls
        n = np.arange(1, most + 1)
        found = nominal(144 + n * exact + (10 - n) * HYDROGEN)
        np.testing.assert_array_equal(found, 154 + n * (whole - 1))


def test_masses_that_could_be_rounded_either_way_are_noted(write):
    path = write(mzml((1, 1, "minute", [57.07, 643.53], [1, 1])))  # hexabromodiphenyl ether
    assert "masses such as 643.53" in read(path).assumed
    assert read(path, mass_scale=0.9995).mz[-1] == 644
    assert not read(write(mzml((1, 1, "minute", [57.07, 478.55, 503.11], [1, 1, 1])))).assumed


def mzxml(*scans):
    """Each scan is its attributes and its one intensity."""
    body = "".join(
        f'<scan num="{n}" msLevel="1" peaksCount="{int(height > 0)}" retentionTime="PT{n}M30S" '
        f'{keys}><peaks precision="64" byteOrder="network" compressionType="zlib">'
        + base64.b64encode(zlib.compress(np.array([57.1, height], ">f8").tobytes())).decode()
        * (height > 0)
        + "</peaks></scan>"
        for n, (keys, height) in enumerate(scans, 1)
    )
    space = "http://sashimi.sourceforge.net/schema_revision/mzXML_3.2"
    return f'<?xml version="1.0"?>\n<mzXML xmlns="{space}"><msRun>{body}</msRun></mzXML>'


def test_mzxml(write, refusal):
    text = mzxml(("", 5), ("", 0), ("", 7))
    run = read(write(text))
    assert (run.values.tolist(), run.time.values.tolist()) == ([[5], [0], [7]], [1.5, 2.5, 3.5])
    assert "Scan 1 has no time" in refusal(write(text.replace('retentionTime="PT1M30S"', "")))
    assert "cannot be read as mzXML" in refusal(write(text[:-90]))


@pytest.mark.parametrize(
    ("terms", "attributes", "option"),
    [
        ((1000582, 1000579), ('scanType="SIM"', 'scanType="Full"'), {"mode": "sim"}),
        ((1000129, 1000130), ('polarity="-"', 'polarity="+"'), {"polarity": "negative"}),
    ],
)
def test_kinds_of_spectra_are_not_interleaved(write, refusal, terms, attributes, option):
    turns = iter(terms * 2)
    text = mzml(*((1, n, "minute", [57], [n]) for n in (1, 2, 3, 4)))
    text = re.sub(
        "<scanList>", lambda _: f'<cvParam accession="MS:{next(turns)}" name=""/><scanList>', text
    )
    for content in (text, mzxml(*zip(attributes * 2, (1, 2, 3, 4), strict=True))):
        run = read(write(content))
        assert run.values.tolist() == [[2], [4]]
        assert "2 are left out: {}={!r}".format(*next(iter(option.items()))) in run.assumed
        assert read(write(content), **option).values.tolist() == [[1], [3]]
    assert "No spectrum has" in refusal(write(mzxml(("", 1))), **option)


# Packed by the reference library of MS-Numpress, from the numbers in the test below.
LINEAR = "412e84800000000010e49002b0d16603a0d9c9310554c8190eeb17e0"
PIC, SLOF = "857e33071117f8", "40b38800000000000000eb86e5d927360000"


def numpressed(heights, term, zipped=False):
    def array(found):
        data, own = next(arrays)
        data = zlib.compress(bytes.fromhex(data)) if zipped else bytes.fromhex(data)
        packing = f'"MS:{own + 434 * zipped}" name="MS-Numpress compression"'
        return f"{packing}{found[1]}<binary>{base64.b64encode(data).decode()}<"

    arrays = iter([(LINEAR, 1002312), (heights, term)])
    text = mzml((1, 1, "minute", [0] * 5, [0] * 5))
    return re.sub(r'"MS:1000576" name="no compression"(.*?)<binary>[^<]*<', array, text)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(("heights", "term"), [(PIC, 1002313), (SLOF, 1002314)])
def test_numpress(write, heights, term, zipped):
    run = read(write(numpressed(heights, term, zipped)))[0]
    assert run.mz.values[[0, -1]].tolist() == [43, 86]
    # The logarithms are stored in steps of 1 / 5000.
    np.testing.assert_allclose(run.sel(mz=[43, 57, 58, 85, 86]), [0, 999, 70000, 15, 0], 2e-4)


@pytest.mark.parametrize(
    ("line", "index"),
    [
        ("RI: StdPolar=1650/5/20", 0),
        ("RI: StdPolar=1650/5/20 StdNP=1100/3/9", 1100),
        ("RI: p=1650/5/20 n=1100/3/9 s=1110/2/4", 1110),
        ("RI: p=1650/5/20", 0),
        ('Comments: "RI=StdPolar=1650/5/20"', 0),
        ("RI: 1.2345E+03", 1234.5),
        ('Comments: "retention index=1.2345e3" "x=1"', 1234.5),
        ("RI: 1113100", 0),
        ("RI: 262320", 0),
        ("RI: 1,234", 0),
        ("RI: -1234", 0),
        ("Comment: RI=1234 column=DB-5", 1234),
    ],
)
def test_only_a_non_polar_index_is_taken(write, line, index):
    assert facts(write(f"Name: a\n{line}\nNum Peaks: 1\n5 1"))[0][2] == index


MGF = (
    "CHARGE=1+\n# a note\nBEGIN IONS\nTITLE=a=b\nRETENTION_INDEX=900\n41.04\t120 1+\n55.05 999\n"
    "END IONS\n\nBEGIN IONS\nTITLE=scan 2\nNAME=c\n43 5\nEND IONS\n"
)


def test_mgf(write):
    assert facts(write(MGF, "a/b.mgf").parent) == [
        ("a=b", {41: 120, 55: 999}, 900),
        ("c", {43: 5}, 0),
    ]
    for old, new, words in [
        ("END IONS\n\n", "", "line 3: .* no END IONS"),
        ("55.05 999", "55.05", "line 7: Expected pairs"),
        ("\n\nBEGIN IONS", "\n1 1", "line 9: Expected BEGIN IONS"),
    ]:
        with pytest.raises(WorkbenchError, match=words):
            facts(write(MGF.replace(old, new)))


def test_the_mgf_sample(reference):
    expected = json.loads((reference / "files/expected.json").read_text())["library.mgf"]
    found = facts(reference / "files/library.mgf")
    total = sum(sum(peaks.values()) for _, peaks, _ in found)
    assert (len(found), total) == (expected["shape"]["spectrum"], expected["sum"])


def test_a_jcamp_factor_of_zero_is_not_stated(write):
    text = SPECTRA.replace("##YFACTOR=2", "##XFACTOR= 0\n##YFACTOR= 0")
    assert facts(write(text))[0][1] == {77: 1, 78: 4}
