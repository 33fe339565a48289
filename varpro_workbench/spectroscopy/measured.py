"""Measured data that their authors published: downloaded once, checked by hash, and credited."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import xarray as xr

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import read

_COMMIT = "5e157363ca6e776c3da7a6c4742a07930d205138"
_HOME = f"https://raw.githubusercontent.com/glotaran/pyglotaran-examples/{_COMMIT}"
_LICENCE = "From glotaran/pyglotaran-examples, copyright 2021 Joris Snellenburg, MIT licence."


@dataclass(frozen=True)
class _Published:
    name: str
    path: str
    sha256: str
    about: str
    twin: str

    def load(self) -> xr.DataArray:
        data = read(self._fetch(), units={"time": "ps", "wavelength": "nm"})
        return data.rename(self.name).assign_attrs(credit=f"{self.about} {_LICENCE}")

    def _fetch(self) -> str:
        import pooch
        import requests

        url = f"{_HOME}/pyglotaran_examples/{self.path}"
        cache = Path(os.environ.get("VARPRO_CACHE") or pooch.os_cache("varpro-workbench"))
        file = cache.expanduser() / (self.name + PurePosixPath(self.path).suffix)
        try:
            return str(pooch.retrieve(url, f"sha256:{self.sha256}", file.name, file.parent))
        except requests.HTTPError as error:
            trouble = f"{url} was refused ({error}). Try again later."
        except requests.RequestException:
            trouble = (
                f"{url} cannot be reached. This computer seems to be offline. "
                f"A copy fetched elsewhere works too, saved as {file}."
            )
        except OSError as error:
            trouble = f"{file} cannot be written ({error}). Set VARPRO_CACHE to another folder."
        except ValueError:
            trouble = (
                f"what came from {url} has the wrong hash, and was discarded. "
                "A proxy or a sign-in page may be in the way."
            )
        raise WorkbenchError(
            f"The {self.name} data were not downloaded: {trouble} "
            f"Their simulated twin needs no network: vw.examples.{self.twin}()."
        )


_PERYLENE = _Published(
    "perylene",
    "study_transient_absorption/data/demo_data_Hippius_etal_JPCC2007_111_13988_Figs5_9.ascii",
    "52f5e4a539d8d11cf47e30fe69c3861fc67439995fc85a8209642d1ed97753cf",
    "Transient absorption of a perylene dye: Hippius et al., J. Phys. Chem. C 111 (2007) 13988.",
    "transient_absorption",
)
_PHOTOSYSTEM = _Published(
    "photosystem",
    "study_fluorescence/data/data.ascii",
    "62f6695e00257368971b3e454e49b04a28b77d2469f5005ad3011a5945da026f",
    "Fluorescence of photosystem I on a streak camera.",
    "streak_image",
)


def perylene() -> xr.DataArray:
    """Fetch the measured transient absorption of a perylene dye.

    The first call downloads 0.9 MB into the user's cache, or the folder named by VARPRO_CACHE.

    Returns
    -------
    xarray.DataArray
        In OD, along time in ps and wavelength in nm. `attrs["credit"]` names its authors.

    Examples
    --------
    >>> vw.examples.perylene().dims
    ('time', 'wavelength')
    """
    return _PERYLENE.load().assign_attrs(units="OD")


def photosystem() -> xr.DataArray:
    """Fetch the measured fluorescence of photosystem I, from a streak camera.

    The first call downloads 0.6 MB into the user's cache, or the folder named by VARPRO_CACHE.

    Returns
    -------
    xarray.DataArray
        Along time in ps and wavelength in nm. `attrs["credit"]` names its source.

    Examples
    --------
    >>> vw.examples.photosystem().dims
    ('time', 'wavelength')
    """
    return _PHOTOSYSTEM.load()
