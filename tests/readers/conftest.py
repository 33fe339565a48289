import numpy as np
import pytest
import xarray as xr

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import read


@pytest.fixture
def clean():
    """The twin that every spelling of the small table must read as."""
    values = [[0.25, -0.5, 0.125], [1.5, 2.25, 0.75], [1.25, 1.75, 0.5], [0.5, 0.375, -0.25]]
    coords = {"time": [-1, 0.5, 2, 100], "wavelength": [400, 450.5, 500]}
    return xr.DataArray(np.array(values), coords=coords)


@pytest.fixture
def write(tmp_path):
    def write(content, name="run.txt"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def refusal():
    """The message with which a file is refused, which is one line but for what a question shows."""

    def refusal(path, **options):
        with pytest.raises(WorkbenchError) as caught:
            read(path, **options)
        assert "\n" not in getattr(caught.value, "message", str(caught.value))
        assert len(str(caught.value)) < 6000
        return str(caught.value)

    return refusal


@pytest.fixture
def samples(clean):
    """The small table in each format that we parse ourselves, with the options it needs."""
    rows = [",".join(map(str, [float(row.time), *row.values])) for row in clean]
    columns = [",".join(f"{x:.5E}" for x in [c.wavelength, *c.values]) for c in clean.T]
    body, across = "\n".join(rows) + "\n", ",400,450.5,500"
    block = f"Time,Wavelength\n{across},\n"
    texts = {
        "matrix": f"time{across}\n{body}",
        "explicit": f"a\nb\nWavelength explicit\nIntervalnr 3\n{across[1:]}\n{body}".replace(
            ",", " "
        ),
        "ultrafast": "0.0,-1,0.5,2,100\n"
        + "\n".join(columns)
        + "\n\nfile info\nDate: May 4, 2020\n"
        "400,2 pump\nTime units: ps\nZ axis title: dA",
        "prodata": "ProDataCSV\n\nAvailable Dimensions:,2\nTime,4 time points\n\nData:\n\n"
        f"Absorbance\n{block}{body}\nCount\n{block}-1,0,0,0\n0.5,0,0,7\n\nHistory: \nUser : x\n",
        "edinburgh": "Map\n\nLabels,1 400.00 nm(Set 4)(Map),"
        "2 450.50 nm(Set 4)(Map),1 500.00 nm(Set 3)(Map),\n"
        "Type,Scan,Scan,Scan,\nComment,,,,\nStart,-1,-1,-1,\nFixed/Offset, , , ,\n"
        "XAxis,Time,Time,Time,\nYAxis,Volts,Volts,Volts,\n\n" + body.replace("\n", ",\n"),
        "horiba": "Prompt\tDecay [480nm]\tDecay [484nm]\n0\t0\t1\n9\t5\t7\n1\t3\t2\n",
    }

    def counted(values, kind):
        return np.array(len(values), ">u4").tobytes() + np.array(list(values), kind).tobytes()

    def text(*words):
        return b"".join(counted(word.encode(), "u1") for word in words)

    ufs = text("Version2", "Wavelength", "nm") + counted(clean.wavelength.values, ">f8")
    ufs += text("Time", "ps") + counted(clean.time.values, ">f8") + text("DA")
    ufs += np.array([0, 3, 4], ">u4").tobytes() + clean.values.T.astype(">f8").tobytes()
    settings = (
        b'[Scaling],ScalingXType=2,ScalingXUnit="nm",ScalingXScalingFile="#0000288,0003",'
        b'ScalingYType=2,ScalingYUnit="us",ScalingYScalingFile="#0000300,0004"[Comment]'
    )
    streak = (b"IM" + np.array([200, 3, 4, 0, 0, 2], "<u2").tobytes()).ljust(64, b"\0")
    streak += settings.ljust(200) + np.arange(12, dtype="<u2").tobytes()
    streak += np.array([500, 450.5, 400, -1, 0.5, 2, 100], "<f4").tobytes()
    binary = {"ufs": ufs + text("file info\rTime units: ps"), "streak": streak}
    return {name: content.encode() for name, content in texts.items()} | binary
