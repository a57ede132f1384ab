"""Archives and stacks as their own tools write them."""

import gzip
import io
import json
import random
import resource
import struct
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
import tifffile
import webdataset
from harness import BINARY, free_port, inspected, ocdl, pixels
from PIL import Image

STACK = np.random.default_rng(0).integers(0, 256, (11, 18, 23), "uint8")
BANDS = np.random.default_rng(1).random((4, 5, 9, 12), "float32")
FLAGS = ("--filters", 4, "--filter-size", 4, "--samples", 30)
LAST = np.moveaxis(STACK, 0, -1)


def png(image):
    Image.fromarray(image).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def write_tar(path, members, **options):
    with tarfile.open(path, "w", **options) as archive:
        for name, data in members:
            (info := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(info, io.BytesIO(data))


def write_zip(path, members, method=zipfile.ZIP_DEFLATED, zip64=False):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members:
            with archive.open(name, "w", force_zip64=zip64) as member:
                member.write(data)


def write_streamed_zip(path, members, **options):
    """A writer that cannot seek puts the sizes behind the data."""

    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    write_zip(pipe := Pipe(), members, **options)
    path.write_bytes(pipe.getvalue())


def write_shard(path, images):
    with webdataset.TarWriter(str(path)) as shard:
        for index, image in enumerate(images):
            shard.write({"__key__": f"{index:02}", "png": png(image), "cls": 3, "json": {}})


def saved(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


PNGS = [(f"{'long/' * 30}{index:02}.png", png(image)) for index, image in enumerate(STACK)]
ARCHIVES = {
    "webdataset.tar": lambda path: write_shard(path, STACK),
    "gnu.tar": lambda path: write_tar(path, PNGS, format=tarfile.GNU_FORMAT),
    "pax.tar": lambda path: write_tar(path, PNGS, format=tarfile.PAX_FORMAT),
    "deflated.zip": lambda path: write_zip(path, PNGS),
    "stored.zip": lambda path: write_zip(path, PNGS, zipfile.ZIP_STORED),
    "zip64.zip": lambda path: write_zip(path, PNGS, zip64=True),
    "streamed.zip": lambda path: write_streamed_zip(path, PNGS),
    "streamed64.zip": lambda path: write_streamed_zip(path, PNGS, zip64=True),
}
STACKS = {
    "nyx c.npy": lambda path: np.save(path, STACK),
    "nyx fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK)),
    "yxn c.npy": lambda path: np.save(path, LAST.copy()),
    "ynx middle.npy": lambda path: np.save(path, STACK.swapaxes(0, 1).copy()),
    "nxy turned.npy": lambda path: np.save(path, STACK.swapaxes(1, 2).copy()),
    "nyx singleton.npy": lambda path: np.save(path, STACK[:, None]),
    "nyx stored.npz": lambda path: np.savez(path, rate=30.0, frames=STACK),
    "nyx deflated.npz": lambda path: np.savez_compressed(path, STACK),
    "yxn v6.mat": lambda path: scipy.io.savemat(path, {"note": "text", "images": LAST}),
    "yxn v7.mat": lambda path: scipy.io.savemat(path, {"x": LAST, "s": {}}, do_compression=True),
    "nyx plain.tif": lambda path: tifffile.imwrite(path, STACK),
    "nyx tiled.tif": lambda path: tifffile.imwrite(path, STACK, tile=(16, 16), compression="lzw"),
    "nyx imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "nyx short.tif": lambda path: tifffile.imwrite(path, STACK, truncate=True),
    "nyx planes.tif": lambda path: tifffile.imwrite(path, STACK, planarconfig="separate"),
    "nyx inside.tar": lambda path: write_tar(path, [("a.txt", b"a"), ("a.npy", saved(STACK))]),
    "nyx inside.zip": lambda path: write_zip(path, [("a.npy", saved(STACK))]),
}


def make(name, folder):
    (ARCHIVES | STACKS)[name](folder / name)
    return (folder / name, "--axes", name.split()[0]) if name in STACKS else (folder / name,)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """The dictionary of the images as plain files."""
    (folder := tmp_path_factory.mktemp("plain") / "data").mkdir()
    for index, image in enumerate(STACK):
        (folder / f"{index:02}.png").write_bytes(png(image))
    ocdl("train", folder, "--out", folder.parent / "run", *FLAGS)
    return (folder.parent / "run/dictionary.npy").read_bytes()


@pytest.mark.parametrize("name", ARCHIVES | STACKS)
def test_every_container_gives_the_bytes_of_a_folder(name, learned, tmp_path):
    data = make(name, tmp_path)
    means = [line.get("mean", line) for line in inspected(*data)]
    assert means == pytest.approx(STACK.mean(axis=(1, 2)) / 255)
    ocdl("train", *data, "--out", tmp_path / "run", *FLAGS)
    assert (tmp_path / "run/dictionary.npy").read_bytes() == learned


@pytest.mark.parametrize("name", [*ARCHIVES, "nyx c.npy", "yxn v6.mat", "nyx imagej.tif"])
def test_a_truncated_container_keeps_its_first_images_and_says_so(name, tmp_path):
    path, *flags = make(name, tmp_path)
    whole = path.read_bytes().rstrip(b"\0")
    path.write_bytes(whole[: len(whole) // 2])
    lines = inspected(path, *flags)
    means = [line["mean"] for line in lines if "mean" in line]
    assert len(means) >= 4 and means == pytest.approx(STACK.mean(axis=(1, 2))[: len(means)] / 255)
    assert any("error" in line for line in lines)


def test_bands_are_the_same_in_every_container(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BANDS, imagej=True)
    tifffile.imwrite(tmp_path / "b.tif", BANDS, photometric="minisblack")
    tifffile.imwrite(tmp_path / "c.tif", BANDS, photometric="minisblack", planarconfig="separate")
    np.save(tmp_path / "d.npy", BANDS)
    means = [line["band_means"] for line in inspected(tmp_path, "--axes", "ncyx")]
    np.testing.assert_allclose(means, np.tile(BANDS.mean(axis=(2, 3)), (4, 1)), 1e-6)
    tifffile.imwrite(tmp_path / "pages.tif", BANDS[0])
    assert (pixels(tmp_path / "pages.tif", "--axes", "cyx") == np.moveaxis(BANDS[0], 0, 2)).all()


def test_a_tiff_is_an_array_only_as_far_as_its_pages_allow(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK[0], compression="zlib")
    means = [line["mean"] for line in inspected(path, "--axes", "nx")]
    assert means == pytest.approx(STACK[0].mean(axis=1) / 255)
    tifffile.imwrite(path, LAST)
    assert "pages of 23x11" in inspected(path, "--axes", "yxn")[0]["error"]
    tifffile.imwrite(path, STACK, volumetric=True)
    assert "error" in inspected(path, "--axes", "nyx")[0]


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab_files_of_every_level(options, tmp_path):
    image, path = BANDS[0, 0].astype(float), tmp_path / "a.mat"
    scipy.io.savemat(path, {"picture": image, "z": image + 1j, "column": image[:, :1]}, **options)
    assert (pixels(path, "--array", "picture")[..., 0] == image).all()
    assert (pixels(path, "--array", "column")[0, :, 0] == image[:, 0]).all()
    assert "--array" in inspected(path)[0]["error"]
    assert "complex" in inspected(path, "--array", "z")[0]["error"]


def test_matlab_doubles_that_are_stored_as_bytes_are_not_scaled(tmp_path):
    """MATLAB narrows whole numbers and SciPy does not, so this big-endian file is made by hand."""
    body = struct.pack(">8I", 6, 8, 6, 0, 5, 8, 2, 2) + b"\0\1\0\1A\0\0\0" + b"\0\4\0\2\0\1\2\3"
    (path := tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(body)) + body
    )
    assert (pixels(path)[..., 0] == scipy.io.loadmat(path)["A"]).all()


def test_dictionaries_are_chosen_among_several_arrays(tmp_path):
    (image := tmp_path / "a.png").write_bytes(png(STACK[0]))
    first, second = BANDS[:2].astype(float) / 4
    np.save(tmp_path / "d.npy", second)
    np.savez_compressed(tmp_path / "d.npz", **{"G:5x9": first, "G:5x9x12": second})
    scipy.io.savemat(tmp_path / "d.mat", {"D0": first, "D1": second}, do_compression=True)
    names = ("d.npy", "d.npz:G:5x9x12", "d.mat:D1", "d.mat:D0")
    *same, other = (ocdl("eval", tmp_path / name, image) for name in names)
    assert len(set(same)) == 1 and other not in same


def test_formats_that_are_not_read_are_named(tmp_path):
    nifti = struct.pack("<i", 348).ljust(344, b"\0") + b"n+1\0"
    write_tar(tmp_path / "inner", PNGS)
    files = {
        "a.nc": (b"CDF\x01", "NetCDF-3"),
        "b": (bytes(128) + b"DICM", "pydicom.dcmread(path).pixel_array"),
        "c.nii": (nifti, "nibabel.load(path)"),
        "d.nii.gz": (gzip.compress(nifti), "NIfTI"),
        "e.mrc": (bytes(208) + b"MAP ", "mrcfile.read(path)"),
        "h.parquet": (b"PAR1", "Parquet"),
        "i.tgz": (gzip.compress((tmp_path / "inner").read_bytes()), "decompress it to a .tar"),
        "inner": ((tmp_path / "inner").read_bytes(), "ends in .tar"),
    }
    for name, (start, _) in files.items():
        (tmp_path / name).write_bytes(start.ljust(5000, b"\0"))
    for flags in ((), ("--max-bytes", 4500), ("--axes", "nyx")):
        errors = {line["key"]: line["error"] for line in inspected(tmp_path, *flags)}
        assert all(word in errors[name] for name, (_, word) in files.items()), errors


def test_a_cluster_reads_shards_and_stacks_from_a_bucket(seaweedfs, spawn, tmp_path):
    (data := tmp_path / "shards").mkdir()
    for name in ("webdataset.tar", "deflated.zip", "nyx c.npy", "nyx tiled.tif", "nyx inside.zip"):
        make(name, data)
    (data / "webdataset.parquet").write_bytes(b"PAR1")
    seaweedfs.load(data)
    address, environment = f"127.0.0.1:{free_port()}", seaweedfs.environment
    workers = [spawn("worker", "--coordinator", address, env=environment) for _ in range(2)]
    flags = (*FLAGS[:4], "--axes", "nyx", "--epochs", 2, "--strict")
    places = ("s3://images/shards", "--out", tmp_path / "cluster", "--listen", address)
    ocdl("coordinator", *places, *flags, env=environment)
    assert [worker.wait(60) for worker in workers] == [0, 0]
    ocdl("train", data, "--out", tmp_path / "local", *flags)
    cluster, local = ((tmp_path / r / "dictionary.npy").read_bytes() for r in ("cluster", "local"))
    assert cluster == local
    assert json.loads((tmp_path / "cluster/run.json").read_text())["images"] == 5 * len(STACK)
    assert len(inspected("s3://images/shards/deflated.zip", env=environment)) == len(STACK)


@pytest.mark.parametrize("name", ARCHIVES | STACKS)
def test_mutations_cause_no_panic_hang_or_large_allocation(name, tmp_path):
    path, *flags = make(name, tmp_path)
    whole, rng = path.read_bytes(), random.Random(name)
    (folder := tmp_path / "mutated").mkdir()
    for index in range(150):
        mutated = bytearray(whole[: rng.randrange(1, len(whole))] if index % 10 == 0 else whole)
        for _ in range(rng.randint(1, 4)):
            # Headers stand at either end.
            near = rng.randrange(min(400, len(mutated)))
            place = rng.choice([near, near, -1 - near, rng.randrange(len(mutated))])
            mutated[place] = rng.choice([0, 255, 127, ord("9"), rng.randrange(256)])
        (folder / f"{index:03}{path.suffix}").write_bytes(mutated)
    result = subprocess.run(
        [BINARY, "inspect", folder, "--json", "--threads", "2", "--max-pixels", "1000000", *flags],
        env={"MALLOC_ARENA_MAX": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0 and "panicked" not in result.stderr, result.stderr
    lines = list(map(json.loads, result.stdout.splitlines()))
    assert len({line["key"][:3] for line in lines}) == 150
    errors = [line["error"] for line in lines if "error" in line]
    assert 0 < len(errors) < len(lines) and not any("cannot spare" in error for error in errors)


@pytest.mark.parametrize("order", ["TCYX", "CTYX"])
def test_an_ome_tiff_says_which_pages_make_an_image(tmp_path, order):
    stored = BANDS if order == "TCYX" else BANDS.swapaxes(0, 1)
    options = {"photometric": "minisblack", "metadata": {"axes": order}}
    tifffile.imwrite(tmp_path / "a.ome.tif", stored, **options)
    found = [line["band_means"] for line in inspected(tmp_path / "a.ome.tif", "--axes", "ncyx")]
    assert np.array(found) == pytest.approx(BANDS.mean(axis=(2, 3)), abs=1e-6)


def test_a_fourth_band_is_no_alpha_where_bands_are_asked_for(tmp_path):
    options = {"photometric": "rgb", "planarconfig": "separate", "extrasamples": ["unassalpha"]}
    tifffile.imwrite(tmp_path / "a.tif", BANDS[:, 0], **options)
    (bands,), (picture,) = (inspected(tmp_path / "a.tif", *f) for f in [("--axes", "cyx"), ()])
    assert bands["band_means"] == pytest.approx(BANDS[:, 0].mean(axis=(1, 2)), abs=1e-6)
    # To three-channel filters, such as earlier releases learned from this file, it still is.
    np.save(filters := tmp_path / "d.npy", np.random.default_rng(0).standard_normal((4, 4, 3, 2)))
    scores = [ocdl("eval", filters, tmp_path / "a.tif", *f) for f in [("--axes", "cyx"), ()]]
    assert scores[0].splitlines()[-1] == scores[1].splitlines()[-1]
    assert picture["channels"] == 3


def test_a_glob_names_an_array_and_the_notes_beside_records_are_passed_over(tmp_path):
    for number in range(3):
        arrays = {f"X{number}_DE_time": np.full(99, number / 4), f"X{number}_FE_time": np.ones(99)}
        scipy.io.savemat(tmp_path / f"{number}.mat", arrays)
        (tmp_path / f"{number}.hea").write_text(f"{number} 1 360 99")
    (tmp_path / "RECORDS").write_text("0\n1\n2\n")
    assert [line["mean"] for line in inspected(tmp_path, "--array", "X*_DE_time")] == [0, 0.25, 0.5]
    assert all("X" in line["error"] for line in inspected(tmp_path, "--array", "X*_time"))


def test_a_label_is_no_damage_to_a_tar(tmp_path):
    (tmp_path / "a.png").write_bytes(png(STACK[0]))
    subprocess.run(["tar", "-V", "backup", "-cf", "a.tar", "a.png"], cwd=tmp_path, check=True)
    assert [line["height"] for line in inspected(tmp_path / "a.tar")] == [18]


def test_a_zip_whose_count_has_wrapped_gives_all_its_members(tmp_path):
    members = [(f"{number}.txt", b"a") for number in range(65536)]
    members += [(f"{number}.png", png(STACK[number])) for number in range(3)]
    write_zip(tmp_path / "a.zip", members, zipfile.ZIP_STORED)
    # The Zip64 records give way to an end record whose counts have 16 bits.
    file = (tmp_path / "a.zip").read_bytes()
    end = file[-22:-14] + struct.pack("<HH", 3, 3) + file[-10:]
    (tmp_path / "a.zip").write_bytes(file[: file.rindex(b"PK\x06\x06")] + end)
    assert len(zipfile.ZipFile(tmp_path / "a.zip").namelist()) == 65539
    assert [line["key"] for line in inspected(tmp_path / "a.zip")] == ["0.png", "1.png", "2.png"]


def test_a_long_and_narrow_array_is_taken_for_a_picture_with_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((12, 3000), "float32"))
    assert "--axes cx" in ocdl("inspect", tmp_path)
    assert "warning" not in ocdl("inspect", tmp_path, "--axes", "yx")
