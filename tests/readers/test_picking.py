"""The data and its axes among the arrays of MATLAB, HDF5, npz and netCDF files."""

import json
from functools import partial

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import varpro_workbench as vw
from tests.readers.binary_files import matlab_73
from varpro_workbench.errors import Question
from varpro_workbench.readers import read


def plain_hdf5(path, **arrays):
    with h5py.File(path, "w") as root:
        for name, values in arrays.items():
            root[f"day 1/{name}"] = values


def npz(path, **arrays):
    with open(path, "wb") as stream:
        np.savez(stream, **arrays)


def matlab(path, version="5", **arrays):
    savemat(path, arrays, appendmat=False, format=version, do_compression=version == "5")


MODEL = {"terms": [{"type": "parallel", "rates": [1.0]}]}
WRITERS = {
    "4": partial(matlab, version="4"),
    "5": matlab,
    "7.3": matlab_73,
    "hdf5": plain_hdf5,
    "npz": npz,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def saved(**arrays):
        WRITERS[request.param](tmp_path / "a.bin", **{k: np.array(v) for k, v in arrays.items()})
        return tmp_path / "a.bin"

    return saved


def offered(path, **options):
    with pytest.raises(Question) as caught:
        read(path, **options)
    return list(caught.value.readings.values())


def test_vectors_are_fitted_to_the_sides(saved, clean):
    others = {"background": [3.0, -1, 2], "gains": np.eye(2), "shots": np.ones(500)}
    found = read(saved(dA=clean.T, delay_ps=clean.time, wl=clean.wavelength, **others))
    assert found.equals(clean.T)
    assert found.time.units == "ps"
    assert "dA' is read" in found.attrs["assumed"]


def test_a_spectrum_is_not_taken_for_an_axis(saved, clean):
    found = read(saved(dA=clean, time=clean.time, background=[3.0, -1, 2]))
    assert (found.dims, found["column"].values.tolist()) == (("time", "column"), [0, 1, 2])
    assert "'column' counts from 0" in found.attrs["assumed"]


def test_each_choice_is_offered_and_opens(saved, clean):
    path = saved(a=clean, b=2 * clean, time=clean.time, wavelength=clean.wavelength)
    first, second = (read(path, **options) for options in offered(path))
    assert (first.equals(clean), second.equals(2 * clean)) == (True, True)

    path = saved(a=clean[:3], time=clean.time[:3], wavelength=clean.wavelength)
    ways = [read(path, **options) for options in offered(path)]
    assert sorted(way.dims for way in ways) == [("time", "wavelength"), ("wavelength", "time")]
    assert any(way.equals(clean[:3]) for way in ways)

    path = saved(a=clean, t_ps=clean.time, t_fs=1000 * clean.time, wl=clean.wavelength)
    ends = {
        (way.time.units, way.time.values[-1]) for way in (read(path, **o) for o in offered(path))
    }
    assert ends == {("ps", 100), ("fs", 100_000)}

    path = saved(a=[[1, 5, 2], [7, 0, 4], [2, 6, 1], [8, 1, 3]])
    assert read(path, **offered(path)[0]).dims == ("time", "wavelength")


def test_a_small_matrix_is_not_taken_for_the_data(saved, clean):
    path = saved(roi=[[1, 5], [9, 2]], decay=np.cos(np.arange(9)), time=np.arange(9))
    assert read(path, **offered(path)[0]).dims == ("time",)
    path = saved(fit=np.eye(2, 3), k=[1, 2], wl=clean.wavelength, dA=clean)
    assert [way["variable"].rpartition("/")[2] for way in offered(path)] == ["dA", "fit"]


def test_a_copy_of_an_axis_is_no_doubt(saved, clean):
    assert read(saved(a=clean, t=clean.time, delays=clean.time, wl=clean.wavelength)).equals(clean)


def test_a_matrix_may_hold_its_axes(saved, clean, refusal):
    beside = np.c_[clean.wavelength, clean.T]
    assert read(saved(run=beside, RelTime=clean.time)).equals(clean.T)
    assert read(saved(run=beside, t=clean.time, wl=clean.wavelength)).equals(clean.T)
    assert read(saved(run=np.r_[[[np.nan, *clean.time.values]], beside])).equals(clean.T)
    # Here the first row runs one way too, but it is data.
    path = saved(run=[[1e-4, 1.3, 1.4], [2e-4, 1.2, 1.1], [4e-4, 1.0, 1.1], [1, 0.9, 1.0]])
    assert read(path, **offered(path)[0]).time.values.tolist() == [1e-4, 2e-4, 4e-4, 1]


def test_a_stage_is_no_wavelength_beside_one(saved, clean):
    found = read(saved(a=clean, stage_mm=clean.time, wl=clean.wavelength))
    assert found.dims == ("stage_mm", "wavelength")


def test_named_vectors_must_fit(tmp_path, clean, refusal):
    npz(tmp_path / "a.npz", a=clean, wl=clean.wavelength)
    assert "the 4 values of axis 1" in refusal(tmp_path / "a.npz", axis_variables=["wl", ""])
    assert read(tmp_path / "a.npz", axis_variables=["", "wl"]).dims == ("row", "wavelength")


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_structs_and_cells(tmp_path, clean, version):
    def run(scale):
        return {"z": scale * clean.values, "x": scale * clean.time.values, "note": "abcd"}

    path, runs = tmp_path / "a.mat", [run(1), run(2)]
    cell = runs if version == "7.3" else np.array(runs, object)
    WRITERS[version](path, runs=cell, lam=clean.wavelength.values)
    assert offered(path) == [{"variable": "runs/1/z"}, {"variable": "runs/2/z"}]
    assert read(path, variable="runs/2/z").equals(2 * clean.assign_coords(time=2 * clean.time))


def test_complex_numbers_never_lose_a_part(tmp_path, clean, refusal):
    matlab(tmp_path / "a.mat", z=1j * clean.values)
    assert "no array of real numbers" in refusal(tmp_path / "a.mat")


def test_pymodaq_scans_keep_their_own_axes(tmp_path):
    def axis(name, values, **keys):
        root[name] = values
        for key, value in keys.items():
            root[name].attrs[key] = np.bytes_(json.dumps({"type": "str", "data": repr(value)}))

    values = np.arange(32.0).reshape(2, 4, 4)
    with h5py.File(tmp_path / "a.h5", "w") as root:
        for scan in (1, 2):
            channel = f"RawData/Scan00{scan}/Detector000/Data1D/CH00"
            axis(f"{channel}/Data00", scan * values, label=f"Probe {scan}")
            axis(f"{channel}/Axis00", [500, 510, 520, 530], label="Lambda", units="nm", index=2)
            stage = f"RawData/Scan00{scan}/NavAxes"
            axis(f"{stage}/Axis00", scan * np.r_[3, 0, 1, 2], label="delay", units="mm", index=1)
            axis(f"{stage}/Axis01", [0, 1], label="Average", units="", index=0)
    found = read(tmp_path / "a.h5", **offered(tmp_path / "a.h5")[1])
    assert found.dims == ("repeat", "time", "wavelength")
    assert (found.time.values.tolist(), found.time.units) == ([6, 0, 2, 4], "mm")
    np.testing.assert_array_equal(found, 2 * values)


def test_hyperspy_axes(tmp_path, refusal):
    path = tmp_path / "a.hspy"
    with h5py.File(path, "w") as root:
        signal = root.create_group("Experiments/map")
        signal["data"], signal["metadata/other"] = np.ones((3, 3, 3), "u2"), np.ones((5, 5, 5, 5))
        for at, name in enumerate("YX"):
            keys = {"name": name, "units": "nm", "offset": 10.0, "scale": at + 1.0}
            signal.create_group(f"axis-{at}").attrs.update(keys)
        signal["axis-2/axis"] = [0, 1, 5.0]
        signal["axis-2"].attrs.update(name="height", units="ns")
    found = read(path)
    positions = {axis: found[axis].values.tolist() for axis in found.dims}
    assert positions == {"y": [10, 11, 12], "x": [10, 12, 14], "time": [0, 1, 5]}
    with h5py.File(path, "r+") as root:
        root["Experiments/map/axis-0"].attrs["expression"] = "a * x**2"
    assert "is a formula" in refusal(path)


def test_hdf5_reads_no_other_file_and_believes_no_huge_header(tmp_path, write, refusal):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("data", (4, 4), "u1", external=[(write("x" * 16), 0, 16)])
    assert "no array of real numbers" in refusal(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("data", (10**6, 10**6), "f8", chunks=(10, 10))
    assert "It claims" in refusal(tmp_path / "a.h5")


def test_netcdf_groups_and_loose_positions(tmp_path, clean):
    path = tmp_path / "a.nc"
    loose = {"dA": (("t", "w"), clean.values), "delay": ("t", clean.time.values)}
    for mode, group in (("w", "water"), ("a", "ethanol")):
        xr.Dataset(loose).to_netcdf(path, mode, group=group, engine="h5netcdf")
    assert {"variable": "water/dA"} in offered(path)
    assert read(path, variable="water/dA")["t"].values.tolist() == [-1, 0.5, 2, 100]


def test_a_choice_is_kept_in_an_analysis_file(tmp_path, clean):
    matlab(tmp_path / "a.mat", a=clean.values[:3], t=clean.time.values[:3], w=[400, 450.5, 500])
    dataset = vw.Dataset(file=tmp_path / "a.mat", read={"axis_variables": ["t", "w"]})
    vw.Analysis(datasets={"a": dataset}, model=MODEL).save(tmp_path / "a.yaml")
    assert vw.Analysis.load(tmp_path / "a.yaml").datasets["a"].prepared().equals(clean[:3])


def test_no_message_grows_with_the_file(tmp_path, refusal):
    plain_hdf5(tmp_path / "a.h5", **{f"{'x' * 150}{n}": np.eye(2) for n in range(300)})
    assert "300 arrays" in refusal(tmp_path / "a.h5")
    assert len(refusal(tmp_path / "a.h5", variable="y" * 10**4)) < 2000
