"""Small files in the layouts of binary formats, written from their descriptions."""

import gzip
import json
import struct

import h5py
import numpy as np

IMAGE = np.random.default_rng(1).poisson(3, (3, 4, 8)).astype("u2")  # y, x, time


def placed(size, *fields):
    """Zeros, with each value packed at its place."""
    content = bytearray(size)
    for place, kind, value in fields:
        struct.pack_into(f"<{kind}", content, place, value)
    return bytes(content)


def picoharp(size, *fields):
    return placed(size, (0, "16s", b"PicoHarp 300"), (16, "6s", b"2.0"), (340, "i", 1), *fields)


def phd(*curves):
    """Each curve is its counts and its ns a bin."""
    start, heads = 692 + 172 * len(curves), b""
    for counts, width in curves:
        fields = (92, "f", width), (96, "i", len(counts)), (112, "i", 20_000_000), (136, "i", start)
        heads, start = heads + placed(172, *fields), start + 4 * len(counts)
    data = b"".join(np.array(counts, "<u4").tobytes() for counts, _ in curves)
    return picoharp(692, (328, "i", len(curves))) + heads + data


def thd(*curves, version=b"6.0"):
    at, size = (328, 588) if version == b"6.0" else (304, 540)
    sizes = (at, "i", len(curves[0][0])), (at + 4, "i", len(curves)), (at + 16, "i", 1)
    head = placed(size, (0, "16s", b"TimeHarp 200"), (16, "6s", version), *sizes)
    parts = (placed(100, (88, "f", ns)) + np.array(own, "<u4").tobytes() for own, ns in curves)
    return head + b"".join(parts)


def pt3(records, scanner=(), mode=3):
    """Each record is its routing channel, its bin and its pulse."""
    words = [channel << 28 | bin_ << 16 | pulse for channel, bin_, pulse in records]
    sizes = (720, "i", len(words)), (724, "i", len(scanner))
    head = picoharp(728, (348, "i", mode), (584, "f", 0.512), (704, "i", 80_000_000), *sizes)
    return head + np.array([*scanner, *words], "<u4").tobytes()


def scanned(image):
    """The records and the header of a scan, with ten pulses a pixel."""
    records, (height, width, _) = [(15, 4, 1)], image.shape
    for y, row in enumerate(image):
        start = 100 * (y + 1)
        records.append((15, 1, start))
        for (x, bin_), count in np.ndenumerate(row):
            records += [(1, bin_, start + 10 * x + 5)] * count
        records.append((15, 2, start + 10 * width))
    return [*records, (15, 4, 9000)], (3, 3, 3, 1, 2, 0, width, height)


def spc(words):
    return np.array([0x8000007D, *words], "<u4").tobytes()


def settings(module=0x28):
    text = b"*IDENTIFICATION\r\n ID : SPC Setup Script File\r\n*END\r\n"
    text += b"#SP [SP_TAC_R,F,5e-08]\r\n#SP [SP_TAC_G,I,4]\r\n"
    return placed(42, (0, "H", module << 4 | 13)) + text


ICS_HEADER = (
    "\t\nics_version\t2.0\nlayout\torder\tbits\tx\ty\tz\nlayout\tsizes\t16\t8\t4\t3\n"
    "representation\tformat\tinteger\nrepresentation\tsign\tunsigned\n"
    "representation\tcompression\tgzip\nrepresentation\tbyte_order\t1\t2\n"
    "history\ttype\tTime Resolved\nhistory\tlabels\tt x y\nhistory\textents\t1e-008 2e-6 1.5e-6\n"
)
ICS = f"{ICS_HEADER}end\t\n".encode() + gzip.compress(IMAGE.astype("<u2").tobytes(), mtime=0)


def flim_labs(*images, enabled=(True,), key="data"):
    header = {"channels": enabled, "laser_period_ns": 12.8, "image_width": 4, "image_height": 3}
    data = [
        [[[at, count] for at, count in enumerate(pixel) if count] for pixel in own]
        for own in (image.reshape(12, -1).tolist() for image in images)
    ]
    return json.dumps({"header": header, key: data}).encode()


def kd(times, spectra, cells=()):
    def word(text):
        return text.encode("utf-16-le")

    parts = [b"\x0232\0\rREGISTER FILE\0\0", *(word(f"\x0fSAMPLES_CELL_{n}") for n in cells)]
    for time, values in zip(times, spectra, strict=True):
        parts += [word("RelTime"), struct.pack("<6xd", time), word("Absorbance (AU)")]
        parts += [struct.pack(f"<4xIx{len(values)}d", len(values), *values)]
        parts += [word("Wavelength (nm)"), struct.pack("<26x2d", 300, 2)]
    return b"".join(parts)


def matlab_73(path, **arrays):
    """A dict is a struct and a list a cell."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, each in value.items():
                put(node, key, each)
        elif isinstance(value, list):
            refs = root.require_group("#refs#")
            own = [[put(refs, f"r{len(refs)}", each).ref] for each in value]
            node, kind = group.create_dataset(name, data=own, dtype=h5py.ref_dtype), "cell"
        else:
            text = isinstance(value, str)
            data = np.array(list(map(ord, value)), "u2") if text else np.asarray(value, float)
            node = group.create_dataset(name, data=np.atleast_2d(data).T)
            kind = "char" if text else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as root:
        for name, value in arrays.items():
            put(root, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
