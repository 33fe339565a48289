"""Groups of labelled arrays in netCDF-4, which is HDF5 with a "scale" for each dimension.

xarray takes several milliseconds to write or read a variable, and a study has thousands of small
ones. So they go straight through h5py, laid out as xarray would. xarray codes the unusual types.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import count, pairwise
from typing import Any

import h5py
import numpy as np
import xarray as xr
from h5py import h5a, h5d, h5ds, h5g, h5o, h5p, h5r, h5s, h5t
from xarray.coding.strings import CharacterArrayCoder
from xarray.conventions import encode_cf_variable, encode_dataset_coordinates

_TEXT = h5py.string_dtype()
_BARE = b"This is a netCDF dimension but not a netCDF variable."
_NO_SCALE = "_nc4_non_coord_"  # before the name of a variable that a dimension has too
_ID, _IDS = "_Netcdf4Dimid", "_Netcdf4Coordinates"
_NETCDFS_OWN = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", _ID, _IDS}
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_CODED = {"coordinates", "dtype", "_Encoding", "_Unsigned", *_PACKING}
_ORDERED = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED  # or netCDF opens it for reading only
_MANY_COUNTS = 10_000  # which are mostly zeros, and so are worth compressing


def write(stream: Any, groups: Mapping[str, xr.Dataset]) -> None:
    """Each key is a path, or "" for the root. Raises ValueError or TypeError for what it lacks."""
    with h5py.File(stream, "w", track_order=True) as file:
        made, numbers = {"": file["/"].id}, count()

        def group(path: str) -> Any:
            if path not in made:
                parent, _, name = path.rpartition("/")
                made[path] = h5g.create(group(parent), name.encode(), gcpl=_settings("group"))
            return made[path]

        for path, dataset in groups.items():
            _write_group(group(path), dataset, numbers)
        versions = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"
        file.attrs["_NCProperties"] = np.bytes_(versions)


@cache
def _settings(kind: str) -> Any:
    settings = h5p.create(h5p.GROUP_CREATE if kind == "group" else h5p.DATASET_CREATE)
    settings.set_attr_creation_order(_ORDERED)
    settings.set_obj_track_times(False)
    if kind == "group":
        settings.set_link_creation_order(_ORDERED)
    elif kind == "f":
        settings.set_fill_value(np.array(np.nan))
    return settings


@cache
def _types(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """In the file, and in memory. Objects are texts."""
    own = _TEXT if dtype.kind == "O" else dtype
    return h5t.py_create(own, logical=True), h5t.py_create(own)


def _write_group(group: Any, dataset: xr.Dataset, numbers: Iterator[int]) -> None:
    given: Mapping[Any, xr.Variable] = dataset.variables
    attrs = dataset.attrs
    if any(name not in dataset.sizes for name in dataset.coords):
        given, attrs = encode_dataset_coordinates(dataset.drop_encoding())
    variables = {_checked(name): _coded(name, each) for name, each in given.items()}
    sizes = {_checked(dim): n for each in variables.values() for dim, n in each.sizes.items()}
    _write_attributes(group, _storable(attrs))
    for dtype in {each.dtype for each in variables.values() if each.dtype.kind == "c"}:
        name = f"_PFNC_{'FLOAT' if dtype.itemsize == 8 else 'DOUBLE'}_COMPLEX_TYPE"
        h5py.Group(group)[name] = dtype  # netCDF knows only the compound types that have a name
    axes = [name for name, each in variables.items() if each.dims == (name,)]
    stored = {
        name: _write_variable(group, _NO_SCALE * (name in sizes and name not in axes) + name, each)
        for name, each in variables.items()
    }
    scales = {}
    for dim, size in sizes.items():
        scales[dim] = (
            stored.pop(dim) if dim in axes else _created(group, dim, (size,), np.dtype("f4"))
        )
        h5ds.set_scale(scales[dim], dim.encode() if dim in axes else b"%s%10d" % (_BARE, size))
        _write_attribute(scales[dim], _ID, np.array(next(numbers), np.int32))
    for name, each in stored.items():
        for axis, along in enumerate(variables[name].dims):
            h5ds.attach_scale(each, scales[str(along)], axis)


def _checked(name: object) -> str:
    if not isinstance(name, str) or not name or "/" in name or "\0" in name:
        raise ValueError(f"{name!r} is no name for a variable or a dimension")
    return name


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Numbers and texts. Any packing is that of the file that they came from."""
    return {
        str(key): value if np.asarray(value).dtype.kind in "fiu" else str(value)
        for key, value in attrs.items()
        if not isinstance(value, list | tuple) or all(np.ndim(each) == 0 for each in value)
        if key not in _PACKING and key not in _NETCDFS_OWN
    }


def _coded(name: str, given: xr.Variable) -> xr.Variable:
    """With numbers, characters, or objects that are texts."""
    values = given.data if given.chunks else given.values
    variable = xr.Variable(given.dims, values, _storable(given.attrs), fastpath=True)
    if values.dtype.kind in "fiuc":
        return variable
    if values.dtype.kind in "OUT":
        cells = np.ravel(values).tolist()
        known = [each for each in cells if each is not None and each == each]
        if all(isinstance(each, str) for each in known):
            texts = np.array([each if isinstance(each, str) else "" for each in cells], object)
            return xr.Variable(
                given.dims, texts.reshape(given.shape), variable.attrs, fastpath=True
            )
        plain = np.array([np.nan if each is None else each for each in cells])
        if plain.dtype.kind not in "fiubS" or plain.ndim != 1:
            raise TypeError(f"'{name}' holds objects, or values of several kinds")
        variable = xr.Variable(given.dims, plain.reshape(given.shape), variable.attrs)
    coded: xr.Variable = CharacterArrayCoder().encode(encode_cf_variable(variable, name=name), name)
    coded.attrs.pop("_FillValue", None)
    return coded


def _created(group: Any, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    if 0 in shape:  # in netCDF, only a dimension that can grow is empty
        options: dict[str, Any] = {"maxshape": [size or None for size in shape]}
    elif dtype.kind in "iu" and np.prod(shape) > _MANY_COUNTS:
        options = {"compression": "gzip", "compression_opts": 1}
    else:
        space, settings = h5s.create_simple(shape), _settings(dtype.kind)
        return h5d.create(group, name.encode(), _types(dtype)[0], space, dcpl=settings)
    own = _TEXT if dtype.kind == "O" else dtype
    return h5py.Group(group).create_dataset(name, shape, own, track_order=True, **options).id


def _write_variable(group: Any, name: str, variable: xr.Variable) -> Any:
    values = variable.data
    stored = _created(group, name, values.shape, values.dtype)
    if chunks := variable.chunks:  # a slab at a time, since the whole may not fit in memory
        axis = int(np.argmax([len(each) for each in chunks]))
        for ends in pairwise(np.cumsum([0, *chunks[axis]])):
            slab = (*[slice(None)] * axis, slice(*ends))
            h5py.Dataset(stored)[slab] = np.asarray(values[slab])
    elif values.size:
        stored.write(h5s.ALL, h5s.ALL, np.asarray(values, order="C"), _types(values.dtype)[1])
    if values.dtype.kind == "f":
        _write_attribute(stored, "_FillValue", np.full(1, np.nan, values.dtype))
    _write_attributes(stored, variable.attrs)
    return stored


def _write_attributes(holder: Any, attrs: Mapping[str, Any]) -> None:
    for key, value in attrs.items():
        is_text = isinstance(value, str)
        array = np.array(str(value), object) if is_text else np.array(value, ndmin=1, order="C")
        _write_attribute(holder, key, array)


def _write_attribute(holder: Any, key: str, value: np.ndarray) -> None:
    in_file, in_memory = _types(value.dtype)
    space = h5s.create_simple(value.shape) if value.size else h5s.create(h5s.NULL)
    attribute = h5a.create(holder, key.encode(), in_file, space)
    if value.size:
        attribute.write(value, in_memory)


def read(path: str, check: Callable[[int], None]) -> dict[str, xr.Dataset]:
    """Every group by its path. `check` is first told how many values the file claims to hold."""
    with h5py.File(path, "r") as file:
        groups, members = {"": file["/"].id}, dict[str, dict[str, Any]]({"": {}})
        waiting, seen = [""], {groups[""]}
        for at in waiting:  # it grows
            for name in h5py.Group(groups[at]):
                item = h5o.open(groups[at], name.encode())
                if isinstance(item, h5d.DatasetID):
                    members[at][name] = item
                elif isinstance(item, h5g.GroupID) and item not in seen:
                    below = f"{at}/{name}".lstrip("/")
                    groups[below], members[below] = item, {}
                    waiting.append(below)
                    seen.add(item)
        names = {item: name for own in members.values() for name, item in own.items()}
        check(sum(int(np.prod(item.shape, dtype=object)) for item in names))
        return {at: _read_group(groups[at], members[at], names) for at in groups}


def _read_group(group: Any, members: Mapping[str, Any], names: Mapping[Any, str]) -> xr.Dataset:
    variables, every = {}, {name: _read_attributes(item) for name, item in members.items()}
    for name, item in members.items():
        attrs, dims = every[name], [name][: item.rank]
        if attrs.get("NAME", b"").startswith(_BARE):
            continue
        if "DIMENSION_LIST" in attrs:
            dims = [names[h5r.dereference(own[-1], item)] for own in attrs["DIMENSION_LIST"]]
        elif item.rank > 1:
            by_number = {own[_ID]: dim for dim, own in every.items() if "CLASS" in own}
            dims = [by_number[number] for number in attrs[_IDS]]
        values = np.empty(item.shape, item.dtype)
        if values.size:
            item.read(h5s.ALL, h5s.ALL, values)
        if values.dtype.kind == "O":
            values = np.array([each.decode() for each in values.flat], str).reshape(values.shape)
        if values.dtype.kind == "f" and np.isnan(attrs.get("_FillValue", 0)):
            del attrs["_FillValue"]
        own = {key: value for key, value in attrs.items() if key not in _NETCDFS_OWN}
        variables[name.removeprefix(_NO_SCALE)] = xr.Variable(dims, values, own, fastpath=True)
    own = {key: value for key, value in _read_attributes(group).items() if key not in _NETCDFS_OWN}
    dataset = xr.Dataset(variables, attrs=own)
    if "coordinates" in own or any(
        each.dtype.kind == "S" or _CODED & each.attrs.keys() for each in variables.values()
    ):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
        return dataset.load().drop_encoding()
    return dataset


def _read_attributes(holder: Any) -> dict[str, Any]:
    keys, found = list[bytes](), dict[str, Any]()
    ordered = holder.get_create_plist().get_attr_creation_order() & h5p.CRT_ORDER_TRACKED
    index = h5py.h5.INDEX_CRT_ORDER if ordered else h5py.h5.INDEX_NAME
    h5a.iterate(holder, keys.append, index_type=index)
    for key in keys:
        if key == b"REFERENCE_LIST":
            continue
        attribute = h5a.open(holder, key)
        shape, dtype = attribute.shape, attribute.dtype
        value = np.empty((0,) if shape is None else shape, dtype)
        if value.size:
            attribute.read(value)
        if key == b"DIMENSION_LIST":
            found["DIMENSION_LIST"] = value
        elif dtype.kind == "O":
            texts = [each.decode(errors="surrogateescape") for each in value.flat]
            found[key.decode()] = texts[0] if len(texts) == 1 else texts
        else:
            found[key.decode()] = value.flat[0] if value.size == 1 else value
    return found
