"""Files of every format, type and shape that ocdl reads, from writers that share no code with it.

Each case is a name, a function that writes random samples to a path, and the flags that read it.
`contents` gives all that a file holds, by an independent reader.
"""

import itertools
import struct
import wave

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms
from scipy import io
from scipy.io import wavfile

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
INTEGERS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8")
TYPES = (*INTEGERS, "f2", "f4", "f8")
H, W = 19, 26
ON_A_MAP = [
    (33550, "d", 3, (30.0, 30.0, 0.0), True),
    (33922, "d", 6, (0, 0, 0, 440720.5, 3751320.25, 0), True),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32611), True),
]
# The tags that say how samples lie in a file, which a result may choose for itself.
LAYOUT = {256, 257, 258, 259, 266, 273, 278, 279, 284, 317, 322, 323, 324, 325, 339, 347}


def samples(rng, shape, dtype):
    """They use all the digits of their type."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return (rng.standard_normal(shape) * 300).astype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    info, native = np.iinfo(dtype), dtype.newbyteorder("=")
    return rng.integers(info.min, info.max, shape, native, endpoint=True).astype(dtype)


def with_gaps(array, value, rng, shape=None):
    array[rng.random(shape or array.shape) < 0.1] = value
    return array


def array_case(dtype, shape, axes=None, order="C"):
    def write(path, rng):
        np.save(path, np.asarray(samples(rng, shape, dtype), order=order))

    return f"{dtype} {shape} {axes} {order}.npy", write, ("--axes", axes) if axes else ()


def arrays():
    shapes = [((H * W,), None), ((H, W), None), ((H, W, 1), None), ((H, W, 3), None)]
    shapes += [((H, W, 4), None), ((H, W, 5), "yxc"), ((2, H, W), "cyx"), ((W, H), "xy")]
    shapes += [((3, 99), "cx"), ((99, 2), "xc"), ((4, 99), "nx"), ((3, H, W), "nyx")]
    shapes += [((H, W, 2), "yxn"), ((1, H, W), "nyx"), ((1, H, W), "yx"), ((2, 3, 99), "cnx")]
    for index, ((shape, axes), dtype) in enumerate(itertools.product(shapes, (*TYPES, "?"))):
        yield array_case("<>"[index % 5 == 0] + dtype, shape, axes, "CF"[index % 7 < 2])
    yield "small.npy", lambda path, rng: np.save(path, rng.integers(0, 256, (H, W))), ()
    counts = lambda path, rng: np.save(path, rng.integers(-9000, 9000, (H, W)))  # noqa: E731
    yield "counts.npy", counts, ("--white-level", 9000)
    gaps = lambda path, rng: np.save(path, with_gaps(rng.random((H, W)), np.nan, rng))  # noqa: E731
    yield "gaps.npy", gaps, ()
    for dtype in ("i2", "f8"):
        packed = lambda path, rng, t=dtype: np.savez_compressed(path, a=samples(rng, (H, W), t))  # noqa: E731
        matlab = lambda path, rng, t=dtype: io.savemat(path, {"a": samples(rng, (H, W), t)})  # noqa: E731
        yield from [(f"{dtype}.npz", packed, ()), (f"{dtype}.mat", matlab, ())]


def tiff_case(name, dtype, shape, flags=(), change=None, **options):
    def write(path, rng):
        data = samples(rng, shape, dtype)
        tifffile.imwrite(path, change(data, rng) if change else data, **options)

    return f"{name} {dtype}.tif", write, flags


def premultiplied(data, rng):
    data[..., :3] = data[..., :3] * (with_gaps(data[..., 3], 0, rng)[..., None] / 65535)
    return data


def unlike_pages(path, rng):
    with tifffile.TiffWriter(path) as file:
        for shape, dtype in [((H, W), "u1"), ((W, H), "i2"), ((H, W, 3), "u2"), ((9, 13), "u1")]:
            file.write(samples(rng, shape, dtype))


def ome_with_thumbnail(path, rng):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(samples(rng, (H, W), "u1"))
        file.write(samples(rng, (9, 13), "u1"), subfiletype=1)
        file.write(samples(rng, (5, H, W), "u1"))


def masked(path, rng):
    with tifffile.TiffWriter(path) as file:
        file.write(samples(rng, (H, W, 3), "u1"), extratags=ON_A_MAP, metadata=None)
        file.write(samples(rng, (H, W), "?"), photometric="mask", subfiletype=4, metadata=None)


def tiffs():
    grey, rgb = {"photometric": "minisblack"}, {"photometric": "rgb"}
    layouts = {
        "grey": ((H, W), grey),
        "stack": ((5, H, W), grey),
        "inverted": ((H, W), {"photometric": "miniswhite"}),
        "colour stack": ((2, H, W, 3), rgb),
        "planes": ((3, H, W), rgb | {"planarconfig": "separate"}),
        "infrared": ((H, W, 4), rgb | {"extrasamples": ["unspecified"]}),
        "alpha": ((H, W, 4), rgb | {"extrasamples": ["unassalpha"]}),
        "alpha between": ((H, W, 5), rgb | {"extrasamples": ["unassalpha", "unspecified"]}),
        "grey and alpha": ((H, W, 2), grey | {"extrasamples": ["unassalpha"]}),
        "bands": ((H, W, 6), grey | {"planarconfig": "contig"}),
    }
    for index, (layout, dtype) in enumerate(itertools.product(layouts, TYPES)):
        shape, options = layouts[layout]
        options = options | {"byteorder": "<>"[index % 2], "bigtiff": index % 7 == 0}
        options |= {"compression": [None, "lzw", "zstd"][index % 3]}
        yield tiff_case(layout, dtype, shape, tile=(16, 16) if index % 4 == 0 else None, **options)
    for bits, dtype in [(4, "u1"), (12, "u2")]:
        fewer = lambda data, _, bits=bits: data % 2**bits  # noqa: E731
        yield tiff_case(f"{bits} bits", dtype, (H, W), change=fewer, bitspersample=bits)
    for dtype, none in [("i2", -9999), ("u1", 0), ("f4", -9999), ("f8", -1.7976931348623157e308)]:
        gaps = lambda data, rng, none=none: with_gaps(data, none, rng)  # noqa: E731
        tags = [*ON_A_MAP, (42113, "s", 0, repr(none), True)]
        yield tiff_case("no data", dtype, (H, W), change=gaps, extratags=tags)
    for orientation in range(2, 9):
        yield tiff_case(orientation, "u2", (H, W), extratags=[(274, "H", 1, orientation, True)])
    labels = {"axes": "TCYX", "unit": "um", "Labels": list("abcdef")}
    fine = {"resolution": (2.5, 4), "resolutionunit": "centimeter", "iccprofile": PROFILE}
    yield from [
        tiff_case("bits", "?", (H, W)),
        tiff_case("inks", "u1", (H, W, 4), photometric="separated"),
        tiff_case("times alpha", "u2", (H, W, 4), (), premultiplied, extrasamples=[1], **rgb),
        tiff_case("profile", "u1", (H, W, 3), **fine),
        tiff_case("imagej", "u2", (3, 2, H, W), imagej=True, byteorder=">", metadata=labels),
        tiff_case("ome", "u2", (3, 2, H, W), ("--axes", "ncyx"), ome=True, **grey),
        tiff_case("channels first", "i2", (2, 5, H, W), ("--axes", "cnyx"), **grey),
        tiff_case("channels", "f4", (5, H, W), ("--axes", "cyx"), **grey),
        tiff_case("named stack", "u2", (5, H, W), ("--axes", "nyx"), **grey),
        tiff_case("four bands", "u2", (H, W, 4), ("--axes", "yxc")),
        tiff_case("twelve in 16", "u2", (H, W), ("--white-level", 4095), lambda a, _: a // 16),
        ("unlike pages.tif", unlike_pages, ()),
        ("masked.tif", masked, ()),
        ("thumbnail.ome.tif", ome_with_thumbnail, ()),
    ]


def pillow_case(mode, extension, **options):
    def write(path, rng):
        depth, bands = "u2" if mode == "I;16" else "u1", Image.getmodebands(mode)
        data = samples(rng, (H, W, bands), depth)
        if mode.endswith("A"):
            with_gaps(data[..., -1], 0, rng)
        Image.fromarray(data.squeeze()).convert(mode).save(path, **options)

    return f"{mode} {' '.join(options)}.{extension}", write, ()


def pictures():
    exif = Image.Exif()
    exif.get_ifd(0x8825)[2] = (48.0, 51.0, 30.0)
    described = {"dpi": (300, 150), "icc_profile": PROFILE, "exif": exif}
    yield from (pillow_case(mode, "png") for mode in ("1", "L", "LA", "RGB", "RGBA", "I;16"))
    yield from (pillow_case("RGB", extension, **described) for extension in ("png", "jpg"))
    yield from (pillow_case(mode, "bmp", dpi=(300, 150)) for mode in ("L", "RGB"))
    for mode in ("RGB", "RGBA"):
        yield pillow_case(mode, "webp", lossless=True, exact=True, icc_profile=PROFILE, exif=exif)
    for bands in (2, 3, 4):
        data = lambda rng, bands=bands: imagecodecs.png_encode(samples(rng, (H, W, bands), "u2"))  # noqa: E731
        yield f"{bands} wide.png", lambda path, rng, data=data: path.write_bytes(data(rng)), ()
    for top, (kind, bands, extension) in itertools.product(
        (100, 255, 1000, 4095, 65535), [(5, 1, "pgm"), (6, 3, "ppm")]
    ):

        def write(path, rng, top=top, kind=kind, bands=bands):
            data = rng.integers(0, top + 1, (H, W, bands)).astype(">u2" if top > 255 else "u1")
            path.write_bytes(f"P{kind}\n{W} {H}\n{top}\n".encode() + data.tobytes())

        yield f"{top}.{extension}", write, ()


def riff(code, channels, bits, data, before=b"", after=b"", size=None):
    frame = channels * bits // 8
    body = b"WAVEfmt " + struct.pack(
        "<IHHIIHH", 16, code, channels, 8000, 8000 * frame, frame, bits
    )
    body += before + b"data" + struct.pack("<I", len(data) if size is None else size)
    stated = len(body) + (len(data) + len(after) if size is None else size)
    return b"RIFF" + struct.pack("<I", min(stated, 2**32 - 1)) + body + data + after


def recordings():
    for dtype, channels in itertools.product(("u1", "i2", "i4", "f4", "f8"), (1, 2, 5)):
        shape = (400, channels)
        write = lambda path, rng, a=(shape, dtype): wavfile.write(path, 22050, samples(rng, *a))  # noqa: E731
        yield f"{dtype} {channels}.wav", write, ()

    def packed(path, rng):
        with wave.open(str(path), "wb") as file:
            file.setparams((2, 3, 96000, 0, "NONE", ""))
            file.writeframes(rng.bytes(2400))

    notes = {"before": b"bext\4\0\0\0time", "after": b"LIST\4\0\0\0INFO"}
    yield "24 bits.wav", packed, ()
    for code in (6, 7):
        write = lambda path, rng, c=code: path.write_bytes(riff(c, 1, 8, rng.bytes(400), **notes))  # noqa: E731
        yield f"law {code}.wav", write, ()


CASES = {name: rest for name, *rest in (*arrays(), *tiffs(), *pictures(), *recordings())}


def chunks(file):
    found, at = {}, 12
    while at < len(file):
        size = struct.unpack_from("<I", file, at + 4)[0]
        found[file[at : at + 4]] = file[at + 8 : at + 8 + size]
        at += 8 + size + size % 2
    return found


def contents(path):
    """Its arrays, and all else that it says."""
    match path.suffix:
        case ".npy":
            return [np.load(path)], {}
        case ".npz":
            return [np.load(path)["a"]], {}
        case ".mat":
            return [io.loadmat(path)["a"]], {}
        case ".tif":
            with tifffile.TiffFile(path) as file:
                pages = [page.aspage() for page in file.pages]
                tags = [{t.code: t.value for t in p.tags if t.code not in LAYOUT} for p in pages]
                return [p.asarray() for p in pages], [tags, [p.bitspersample for p in pages]]
        case ".wav":
            found = chunks(path.read_bytes())
            said = {name: found.get(name) for name in (b"bext", b"LIST")}
            return [np.frombuffer(found[b"data"], "u1")], said | {"format": found[b"fmt "][:16]}
        case ".pgm" | ".ppm":
            *header, data = path.read_bytes().split(b"\n", 3)
            return [np.frombuffer(data, "u1")], header
    with Image.open(path) as image:
        said = {"mode": image.mode, "profile": image.info.get("icc_profile")}
        said |= {"dpi": image.info.get("dpi"), "place": image.getexif().get_ifd(0x8825)}
        is_wide = "wide" in path.name
        return [imagecodecs.png_decode(path.read_bytes()) if is_wide else np.asarray(image)], said
