import os
import random
import re

import numpy as np
import pytest

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import file, read


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "The file is empty"),
        (b"\xef\xbb\xbf \r\n", "The file is empty"),
        (b"Dear all,\nhello\n", "There is no table of numbers"),
        (b"time,400,500\n", "There is no table of numbers"),
        (bytes(range(256)), "This is a binary file of no known format"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "This is an old or encrypted Office file"),
        (b"PK\x03\x04 cut short", "It cannot be read as a zip archive"),
    ],
)
def test_what_is_no_data_file(write, refusal, content, message):
    assert f"run.txt: {message}" in refusal(write(content))


def test_what_is_no_file(tmp_path, refusal):
    assert f"a.csv: There is no such file in {tmp_path}" in refusal(tmp_path / "a.csv")
    assert f"{tmp_path}: This is a folder" in refusal(tmp_path)
    assert "Expected the name of a file" in refusal(None)
    assert "cannot be opened" in refusal("a\0b")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        assert "a device or a pipe" in refusal(tmp_path / "pipe")


def test_wrong_options(write, samples, refusal, monkeypatch):
    path = write(samples["matrix"])
    assert "Did you mean 'decimal'" in refusal(path, decimals=",")
    assert "`sheet` does not apply" in refusal(path, sheet="a")
    assert "`encoding`" in refusal(path, encoding="klingon")
    assert "Did you mean 'time'" in refusal(path, units={"tme": "ps"})
    monkeypatch.setattr(file, "MOST_BYTES", 10)
    assert "the limit is 10" in refusal(path)


PLUGIN = """
import xarray

def recognises(path):
    return path.suffix == ".acme"

def read(path, gain=1):
    return xarray.DataArray([gain * float(path.read_text())], coords={"t": [0.0]})
"""


def test_another_package_registers_a_format(write, samples, clean, refusal, monkeypatch, request):
    monkeypatch.syspath_prepend(write(PLUGIN, "acme_format.py").parent)
    write("Name: acme\nVersion: 1\n", "acme-1.dist-info/METADATA")
    points = "[varpro_workbench.formats]\nAcme = acme_format\nA broken one = not_installed\n"
    write(points, "acme-1.dist-info/entry_points.txt")
    file._registered.cache_clear()
    request.addfinalizer(file._registered.cache_clear)
    found = read(write("21", "a.acme"), gain=2, axes=["time"], units={"time": "s"})
    assert (found.item(), found.time.units, found.attrs["format"]) == (42, "s", "Acme")
    assert "'A broken one' failed" in found.attrs["assumed"]
    assert "a.acme: It cannot be read as Acme" in refusal(write("x", "a.acme"))
    assert read(write(samples["matrix"])).equals(clean)


PIECES = [
    *(bytes([byte]) for byte in b'\0\xff\n\r\t ,;"#-.0159e'),
    *(b"nan", b"inf", b"1e308", b"-1e308", b"1e999", b" ps", b" nm", b"time", b"9" * 30, b",,,\n"),
]


def mutated(content, rng):
    for _ in range(rng.randint(1, 4)):
        parts = re.split(rng.choice([rb"(?<=\n)", rb"([,\s])", rb"(?s)(.)"]), content)
        at = rng.randrange(len(parts))
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), rng.choice(parts)])
        parts[at : at + rng.choice([0, 1, 1, 1, 1, 3, len(parts)])] = [piece]
        content = b"".join(parts)
    return content


@pytest.mark.parametrize(
    "name", ["matrix", "explicit", "ultrafast", "prodata", "edinburgh", "horiba", "ufs", "streak"]
)
def test_fuzzing_gives_an_array_or_a_refusal(write, samples, name):
    rng, arrays = random.Random(name), 0
    for _ in range(150):
        options = rng.choice([{}, {}, {"axes": ["time", "x"]}, {"axes": ["time"]}])
        if name == "horiba":
            options["bin_width"] = 1
        try:
            found = read(write(mutated(samples[name], rng)), **options)
        except WorkbenchError:
            continue
        arrays += 1
        assert found.size
        assert all(np.isfinite(found[axis]).all() for axis in found.dims)
    assert arrays
