import numpy as np
import pytest

from varpro_workbench.readers import read


@pytest.mark.parametrize(
    ("name", "kind", "units"),
    [
        ("explicit", "Wavelength explicit", (None, None)),
        ("ultrafast", "Ultrafast Systems CSV", ("ps", "nm")),
        ("ufs", "Ultrafast Systems UFS", ("ps", "nm")),
        ("prodata", "Applied Photophysics CSV", ("s", "nm")),
        ("edinburgh", "Delimited table", (None, "nm")),
    ],
)
def test_a_format_is_told_from_its_content(write, samples, clean, name, kind, units):
    found = read(write(samples[name]))
    assert found.equals(clean)
    assert found.attrs["format"] == kind
    assert tuple(found[axis].attrs.get("units") for axis in found.dims) == units
    assert read(write(samples[name]), axes=["time", "pixel"]).dims == ("time", "pixel")


def test_time_explicit_may_wrap_and_carry_sums(write, clean):
    text = (
        "\n\nTIME EXPLICIT\nIntervalnr 4\n-1 0.5\n2 100\n400 0.25 1.5\n1.25 0.5\n"
        "450.5 -0.5 2.25\n1.75 0.375\n500 0.125 0.75\n0.5 -0.25\nIntegrated fluorescence\n1 2 3 4\n"
    )
    assert read(write(text)).equals(clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"nr 3", b"nr 1000000000000", "line 5: Going by 'Intervalnr', 1000000000000 values"),
        (b"nr 3", b"nr 2", "line 5: Going by 'Intervalnr', 2 values"),
        (b"nr 3", b"nr", "line 4: Expected 'Intervalnr'"),
        (b" 2.25", b"", "line 7: Expected 4 cells"),
    ],
)
def test_a_damaged_explicit_file(write, samples, refusal, old, new, message):
    assert message in refusal(write(samples["explicit"].replace(old, new)))


def test_axes_cannot_swap_what_a_format_states(write, samples, refusal):
    assert "cannot be renamed" in refusal(write(samples["ufs"]), axes=["wavenumber", "time"])
    assert "says itself" in refusal(write(samples["explicit"]), axes=["wavelength", "time"])


def test_ultrafast_with_missing_rows_or_no_footer(write, samples, clean):
    lines = samples["ultrafast"].split(b"\n")
    lines[2] = b"4.50500E+2,NaN,NaN,NaN,NaN"
    expected = clean.where(clean.wavelength != 450.5)
    assert read(write(b"\n".join(lines))).equals(expected)
    assert read(write(b"\n".join(lines[:4]))).equals(expected.T)


def test_a_damaged_ufs(write, samples, refusal):
    ufs = samples["ufs"]
    assert "its header asks for data" in refusal(write(ufs[:150]))
    assert "claims 4294967295 points" in refusal(
        write(ufs.replace(b"nm\0\0\0\3", b"nm" + b"\xff" * 4))
    )
    assert "only Version2" in refusal(write(ufs.replace(b"Version2", b"Version3")))


def test_a_streak_image(write, samples, clean):
    found = read(write(samples["streak"]))
    assert found.equals(clean.copy(data=np.arange(12).reshape(4, 3)[:, ::-1]))
    assert (found.dtype, found.time.units) == (np.uint16, "us")
    focus = read(write(samples["streak"].replace(b'"us"', b'""  ')))
    assert focus.dims == ("y", "wavelength")
    assert "counts pixels" in focus.attrs["assumed"]
    linear = read(
        write(
            samples["streak"]
            .replace(b"YType=2", b"YType=1")
            .replace(b'YScalingFile="#0000300,0004"', b"YScale=0.5".ljust(28))
        )
    )
    assert linear.time.values.tolist() == [0, 0.5, 1, 1.5]


def test_horiba_needs_the_width_of_a_channel(write, samples, refusal):
    path = write(samples["horiba"])
    assert "`bin_width`" in refusal(path)
    assert "Expected a time" in refusal(path, bin_width="5 nm")
    found = read(path, bin_width="50 ps")
    assert found.values.tolist() == [[0, 1], [5, 7], [3, 2]]
    assert (found.time.values.tolist(), found.time.units) == ([25, 75, 125], "ps")
    assert (found.wavelength.values.tolist(), found.attrs["sampling"]) == ([480, 484], "bins")
    assert read(path, bin_width=0.05, prompt=True).values.tolist() == [0, 9, 1]


def test_another_property_of_a_stopped_flow_file(write, samples, refusal):
    path = write(samples["prodata"])
    count = read(path, variable="Count")
    assert count.sum() == 7
    assert "says 4 times, but the table has 2" in count.attrs["assumed"]
    assert "Did you mean 'Count'" in refusal(path, variable="counts")
