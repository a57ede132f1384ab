"""Zarr stores of both versions as zarr writes them, and OME's images."""

import json
import shutil

import numcodecs
import numpy as np
import pytest
import zarr
from datasets import (
    BRIEFLY,
    assert_read_as,
    assert_trains_as,
    dictionary,
    failure,
    noise,
    only,
    refusal,
    values,
)
from harness import SAMPLES, inspected, ocdl
from zarr import codecs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

SECOND = {"zarr_format": 2, "chunks": (64, 70)}
THIRD = {"zarr_format": 3, "chunks": (64, 70)}
INDEX_FIRST = codecs.ShardingCodec(chunk_shape=(16, 10), index_location="start")
STORAGE = {
    "2": SECOND,
    "2, plain": SECOND | {"compressors": None},
    "2, Fortran": SECOND | {"order": "F"},
    "2, nested": SECOND | {"chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "2, gzip": SECOND | {"compressors": numcodecs.GZip()},
    "2, zlib": SECOND | {"compressors": numcodecs.Zlib(), "filters": [numcodecs.Shuffle(2)]},
    "2, lz4": SECOND | {"compressors": numcodecs.LZ4(), "filters": [numcodecs.Delta("<i2")]},
    "3": THIRD,
    "3, gzip": THIRD | {"compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()]},
    "3, checked": THIRD | {"compressors": codecs.ZstdCodec(checksum=True)},
    "3, blosc": THIRD | {"compressors": codecs.BloscCodec(cname="zstd", shuffle="bitshuffle")},
    "3, turned": THIRD | {"filters": [codecs.TransposeCodec(order=(1, 0))]},
    "3, big-endian": THIRD | {"serializer": codecs.BytesCodec(endian="big"), "fill_value": 5},
    "3, old keys": THIRD | {"chunk_key_encoding": {"name": "v2"}},
    "3, shards": {"chunks": (16, 10), "shards": (64, 70)},
    "3, index first": THIRD | {"serializer": INDEX_FIRST, "compressors": None},
}


def write(path, array, **options):
    zarr.create_array(path, data=array, overwrite=True, **options)
    return path


@pytest.mark.parametrize("storage", STORAGE)
def test_each_way_to_store_an_array_is_read(tmp_path, storage):
    array = noise((150, 100), "i2")
    # Chunks that have nothing but the fill value are not written.
    array[64:128, :70] = array[:16, 10:20] = STORAGE[storage].get("fill_value", 0)
    path = write(tmp_path / "a.zarr", array, **STORAGE[storage])
    assert_read_as(path, array)
    assert_trains_as(path, array, "--axes", "nx", axes="nx")


@pytest.mark.parametrize("shuffle", [0, 1, 2])
@pytest.mark.parametrize("name", ["blosclz", "lz4", "lz4hc", "zlib", "zstd"])
def test_each_kind_of_blosc_is_read(tmp_path, name, shuffle):
    array = np.concatenate([np.tile(noise(9001).round(1), 9), np.zeros(7000), noise(299_998)])
    blosc = numcodecs.Blosc(name, 9 if name == "blosclz" else 3, shuffle)
    for chunk in [array.size, 100_000, 90]:
        part = array[: 20 * chunk]
        options = {"zarr_format": 2, "chunks": (chunk,), "compressors": blosc}
        assert_read_as(write(tmp_path / "a.zarr", part, **options), part)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i4", "u8", "f2", ">f4", "f8"])
def test_each_type_is_read(tmp_path, dtype, version):
    array = noise((20, 30), dtype)
    assert_read_as(write(tmp_path / "a.zarr", array, zarr_format=version, chunks=(7, 7)), array)


@pytest.mark.parametrize(
    ("shape", "axes", "options"),
    [
        ((300_000, 3), None, {"chunks": (270_000, 2)}),
        ((3, 300_000), None, {"chunks": (1, 10_000), "shards": (2, 100_000)}),
        (
            (21, 30, 50),
            "nyx",
            {"chunks": (8, 16, 16), "filters": [codecs.TransposeCodec(order=(1, 2, 0))]},
        ),
    ],
)
def test_pieces_and_stacks_give_the_dictionary_of_npy(tmp_path, shape, axes, options):
    array, flags = noise(shape), ["--axes", axes] if axes else []
    assert (
        assert_trains_as(write(tmp_path / "a.zarr", array, **options), array, *flags, axes=axes) > 1
    )


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_gives_its_large_array_with_what_it_states(tmp_path, version):
    array, root = noise((3, 100)), zarr.open_group(tmp_path / "a.zarr", zarr_format=version)
    root.attrs["offset"] = float("nan")

    def add(name, data, dimensions, **attributes):
        named = {"dimension_names": dimensions} if version == 3 else {}
        attributes |= {"_ARRAY_DIMENSIONS": dimensions} if version == 2 else {}
        root.create_array(name, data=data, attributes=attributes, **named)

    add("g/x", np.where(array > 1, -5, array), ["channel", "time"], missing_value=-5)
    add("g/time", 4 * np.arange(100), ["time"], units="milliseconds since 2020-01-01")
    add("g/channel", np.array(["Fz", "Cz", "µ"]), ["channel"])
    found = only(tmp_path / "a.zarr")
    assert (found["sample_rate"], found["channel_names"]) == (250, ["Fz", "Cz", "µ"])
    assert_read_as(tmp_path / "a.zarr", np.where(array > 1, np.nan, array), axes="cx")

    root.create_array("y", data=array[:2])
    assert "--array g/x (3x100) or --array y (2x100)" in refusal(tmp_path / "a.zarr")
    assert_read_as(tmp_path / "a.zarr", array[:2], "--array", "y")
    assert only(tmp_path / "a.zarr/y")["width"] == 100


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_image_is_read_at_full_resolution_by_its_axes(tmp_path, version):
    array, root = (
        noise((2, 2, 3, 40, 50), "u2"),
        zarr.open_group(tmp_path / "a.ome.zarr", zarr_format=version),
    )
    root.create_array("s0", data=array, chunks=(1, 1, 2, 32, 32))
    root.create_array("s1", data=array[..., ::2, ::2])
    root.create_array("labels/cells/0", data=array)
    image = {
        "axes": [{"name": name} for name in "tczyx"],
        "datasets": [{"path": "s0"}, {"path": "s1"}],
    }
    ome = {"multiscales": [image], "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}}
    root.attrs.update(ome if version == 2 else {"ome": ome})
    planes = array.transpose(0, 2, 1, 3, 4).reshape(6, 2, 40, 50)
    assert_read_as(tmp_path / "a.ome.zarr", planes, axes="ncyx")
    assert assert_trains_as(tmp_path / "a.ome.zarr", planes, axes="ncyx") == 6
    assert inspected(tmp_path / "a.ome.zarr")[5]["channel_names"] == ["DAPI", "GFP"]


def test_stores_lie_in_a_folder_as_files_do_whatever_their_names(tmp_path):
    arrays, data = [noise((30, 40), seed=seed) for seed in range(3)], tmp_path / "data"
    write(data / "a.zarr", arrays[0], chunks=(9, 9))
    write(data / "b/unnamed", arrays[1], chunks=(9, 9), zarr_format=2)
    np.save(data / "c.npy", arrays[2])
    write(data / ".hidden/d.zarr", arrays[0])
    assert [one["key"] for one in inspected(data)] == ["a.zarr", "b/unnamed", "c.npy"]
    shutil.copytree(data / "b/unnamed", tmp_path / "store")
    shutil.copy(SAMPLES / "camera.png", tmp_path / "store")
    assert only(tmp_path / "store")["key"] == "store"
    assert only(data, "--include", "*.zarr")["key"] == "a.zarr"
    for keys in [["a.zarr"], [str(key) for key in (data / "a.zarr").rglob("*") if key.is_file()]]:
        (tmp_path / "keys.txt").write_text("\n".join(keys))
        assert only(data, "--manifest", tmp_path / "keys.txt")["key"] == "a.zarr"

    (tmp_path / "plain").mkdir()
    for name, array in zip("abc", arrays, strict=True):
        np.save(tmp_path / f"plain/{name}.npy", array)
    assert dictionary(data) == dictionary(tmp_path / "plain")


def test_a_change_to_a_chunk_is_a_change_to_its_store(tmp_path):
    path = write(tmp_path / "data/a.zarr", noise((30, 40)), chunks=(9, 9))
    np.save(unit := tmp_path / "unit.npy", np.ones((1, 1, 1)))
    denoise = ("denoise", unit, path.parent, "--sigma", 0, "--out", tmp_path / "out")
    ocdl("train", path.parent, "--out", tmp_path / "run", *BRIEFLY)
    ocdl("train", path.parent, "--out", tmp_path / "run", *BRIEFLY[:-1], 9)
    ocdl(*denoise)
    written = (result := tmp_path / "out/a.zarr.h5").stat().st_mtime_ns
    ocdl(*denoise)
    assert result.stat().st_mtime_ns == written
    zarr.open_array(path)[:9, :9] = 3
    ocdl(*denoise)
    assert (values(result)[:9, :9] == 3).all()

    plain = write(tmp_path / "plain.zarr", noise((30, 40)), chunks=(9, 9), compressors=None)
    ocdl("train", plain, "--out", tmp_path / "other", *BRIEFLY)
    zarr.open_array(plain)[:] = noise((30, 40), seed=1)
    assert "has changed" in failure("train", plain, "--out", tmp_path / "other", *BRIEFLY[:-1], 9)

    mask = write(tmp_path / "mask.zarr", noise((30, 40)) > 2)
    inpaint = (
        "inpaint",
        tmp_path / "run",
        path.parent,
        "--mask",
        mask,
        "--out",
        tmp_path / "filled",
    )
    ocdl(*inpaint)
    before = values(tmp_path / "filled/a.zarr.h5")
    zarr.open_array(mask)[20] = True
    ocdl(*inpaint)
    assert (values(tmp_path / "filled/a.zarr.h5")[20] != before[20]).any()


def test_damage_unknown_codecs_sizes_and_ways_out_are_refused(tmp_path):
    path, array = tmp_path / "a.zarr", noise((30, 40))
    assert '"bz2" is not supported' in refusal(
        write(path, array, zarr_format=2, compressors=numcodecs.BZ2())
    )
    for options in [{}, {"compressors": None}, {"chunks": (10, 10), "shards": (30, 40)}]:
        chunk = write(path, array, **options) / "c/0/0"
        chunk.write_bytes(chunk.read_bytes()[:-9])
        assert "cannot decode" in refusal(path)
    chunk.unlink()
    chunk.symlink_to(tmp_path / "not fetched")
    assert "leads nowhere" in refusal(path)
    zarr.create_array(path, shape=(10**6, 10**6), dtype="f4", chunks=(99, 99), overwrite=True)
    assert "--max-pixels" in refusal(path)
    zarr.create_array(path, shape=(9, 9), dtype="f4", chunks=(10**5, 10**5), overwrite=True)
    assert "limit of 1 GiB" in refusal(path)

    shutil.make_archive(tmp_path / "packed", "zip", write(tmp_path / "outside", array))
    assert "unpack it" in refusal(tmp_path / "packed.zip")
    stated = {"multiscales": [{"datasets": [{"path": "../outside"}]}]}
    group = {"zarr_format": 3, "node_type": "group", "attributes": stated}
    (path / "zarr.json").write_text(json.dumps(group))
    assert "not in its folder" in refusal(path)
    assert "not in its folder" in refusal(path, "--array", "../outside")
