import numpy as np
import pytest

import varpro_workbench as vw
from varpro_workbench.cli import main

tifffile = pytest.importorskip("tifffile")


def test_a_tiff_stack_is_read_with_options_and_its_maps_do_not_replace_it(
    cells, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    image = cells.image[20:28, 62:72]
    tifffile.imwrite("a.tif", image.transpose("time", ...).values, metadata={"axes": "HYX"})
    read = ["--read", f"bin_width={float(image['time'].diff('time')[0])}"]
    assert main(["flim", "a.tif", "--export", "a.tif", *read]) == 2
    assert main(["flim", "a.tif", "--set", "donor=2.5", "--export", "maps.tif", *read]) == 0
    with tifffile.TiffFile("maps.tif") as file:
        pages = dict(zip(file.imagej_metadata["Labels"], file.asarray(), strict=True))
    np.testing.assert_allclose(pages["photons"], image.sum("time"), rtol=0.03)
    assert "interacting_fraction" in pages

    looks = ["--sliding", "3", "--pixel-size", "0.2", *read]
    assert main(["flim", "a.tif", *looks]) == 2
    assert main(["flim", "a.tif", "--export", "maps.ome.tif", *looks]) == 0
    with tifffile.TiffFile("maps.ome.tif") as file:
        assert 'PhysicalSizeX="0.2"' in file.ome_metadata
        photons, binned = file.asarray()[:2]
    assert binned[1, 1] == photons[:3, :3].sum()

    keys = {"file": "a.tif", "read": {"bin_width": 0.1}}
    maps = vw.flim.maps(vw.flim.fit(keys, 1))
    with pytest.raises(vw.WorkbenchError, match="holds data of this fit"):
        vw.flim.write_tiff(maps, "a.tif")
