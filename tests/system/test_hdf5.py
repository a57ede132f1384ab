"""HDF5 files as h5py, netCDF4 and NWB's schema have them."""

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pandas as pd
import pytest
from datasets import (
    assert_read_as,
    assert_trains_as,
    failure,
    noise,
    only,
    refusal,
    rewritten,
    values,
)
from harness import inspected, ocdl

STORAGE = {
    "contiguous": {},
    "chunked": {"chunks": (17, 23)},
    "many chunks": {"chunks": (1, 2)},
    "one chunk": {"chunks": (90, 100), "compression": "gzip"},
    "gzip": {"compression": "gzip", "shuffle": True, "fletcher32": True},
    "lzf": {"compression": "lzf", "shuffle": True, "chunks": (50, 100)},
    "szip": {"compression": "szip"},
    "scale and offset": {"scaleoffset": 0},
    "appended": {"chunks": (4, 30), "maxshape": (None, 100)},
    "appended across": {"chunks": (8, 7), "maxshape": (90, None)},
    "unlimited": {"chunks": (8, 30), "maxshape": (None, None), "compression": "gzip"},
    "room to grow": {"chunks": (8, 30), "maxshape": (200, 300)},
    "zstd": hdf5plugin.Zstd(),
    "lz4": hdf5plugin.LZ4(),
    "blosc": hdf5plugin.Blosc(),
    "blosclz": hdf5plugin.Blosc("blosclz", shuffle=hdf5plugin.Blosc.BITSHUFFLE),
    "bitshuffle": {"chunks": (51, 99), **hdf5plugin.Bitshuffle()},
    "bitshuffle with zstd": hdf5plugin.Bitshuffle(cname="zstd"),
}


def write(path, arrays, attributes=None, libver=None, **storage):
    with h5py.File(path, "w", libver=libver) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **storage)
        for (owner, name), value in (attributes or {}).items():
            file[owner].attrs[name] = value
    return path


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("storage", STORAGE)
def test_each_way_to_store_an_array_is_read(tmp_path, storage, libver):
    array = noise((90, 100), "i2")
    path = write(tmp_path / "a.h5", {"a/b": array}, libver=libver, **STORAGE[storage])
    assert_read_as(path, array)
    assert_trains_as(path, array, "--axes", "nx", axes="nx")


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i4", "u8", "f2", ">f4", "f8"])
def test_each_type_is_read(tmp_path, dtype):
    array = noise((20, 30), dtype)
    assert_read_as(write(tmp_path / "a.hdf5", {"x": array}, chunks=(7, 7)), array)


@pytest.mark.parametrize(
    ("shape", "axes", "storage"),
    [
        ((600_000,), None, {"compression": "gzip"}),
        ((300_000, 3), None, {"chunks": (250_000, 1)}),
        ((3, 300_000), None, {}),
        ((40, 1, 30, 50), "nyx", {"chunks": (16, 1, 8, 8), "compression": "lzf"}),
        ((30, 50, 12), "yxn", {}),
    ],
)
def test_pieces_and_stacks_give_the_dictionary_of_npy(tmp_path, shape, axes, storage):
    array, flags = noise(shape), ["--axes", axes] if axes else []
    path = write(tmp_path / "a.h5", {"x": array}, **storage)
    assert assert_trains_as(path, array, *flags, axes=axes) > 1


@pytest.mark.parametrize("layout", ["compact", "implicit", "unwritten"])
def test_the_layouts_that_other_programs_choose_are_read(tmp_path, layout):
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options = {"chunks": (7, 9), "maxshape": (50, 50)} if layout == "implicit" else {}
    if layout == "compact":
        settings.set_layout(h5py.h5d.COMPACT)
    elif layout == "implicit":
        settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with h5py.File(tmp_path / "a.h5", "w", libver="latest", userblock_size=1024) as file:
        array = file.create_dataset("x", (20, 30), ">f4", dcpl=settings, fillvalue=2, **options)
        if layout != "unwritten":
            array[:] = noise((20, 30))
        expected = array[:]
    assert_read_as(tmp_path / "a.h5", expected)


def test_the_only_large_array_is_taken_and_several_are_listed(tmp_path):
    arrays = {"g/signal": noise(5000), "g/time": np.arange(5000) / 250, "events": noise((9, 2))}
    path = write(tmp_path / "a.h5", arrays)
    with h5py.File(path, "a") as file:
        file["g/twin"], file["g/loop"], file["notes"] = (
            h5py.SoftLink("/g/signal"),
            file["g"],
            "text",
        )
    assert only(path)["sample_rate"] == 250
    assert_read_as(path, arrays["g/signal"])

    write(path, arrays | {"h/other one": noise(4000)})
    assert "--array g/signal (5000) or --array 'h/other one' (4000)" in refusal(path)
    assert 'no array "x"; choose one with --array g/signal' in refusal(path, "--array", "x")
    for name in ["/g/signal", "g", "*/sig*"]:
        assert_read_as(path, arrays["g/signal"], "--array", name)


def test_a_rate_axes_and_names_are_used_and_kept(tmp_path):
    array, names = noise((20, 700)), [f"E{number}" for number in range(20)]
    stated = {("/", "fs"): 24414.0625, ("g/x", "channel_names"): names}
    path = write(tmp_path / "a.h5", {"g/x": array}, stated)
    for file in [path, rewritten(path, tmp_path / "b.h5")]:
        found = only(file)
        assert (found["width"], found["channel_names"]) == (700, names)
        assert found["sample_rate"] == 24414.0625
    with h5py.File(tmp_path / "b.h5") as file:
        np.testing.assert_array_equal(file["g/x"][:], array, strict=True)
    np.save(unit := tmp_path / "unit.npy", np.ones((1, 1, 1), "f4"))
    assert "would replace its input" in failure("denoise", unit, path, "--out", path)

    with h5py.File(path, "w") as file:
        film = file.create_dataset("film", data=noise((5, 20, 30), "u2"))
        for axis, label in zip(film.dims, ["time", "y", "x"], strict=True):
            axis.label = label
    for file in [path, rewritten(path, tmp_path / "b.h5")]:
        assert [one["key"] for one in inspected(file)] == [f"{file.name}/{n}" for n in range(5)]
    with h5py.File(tmp_path / "b.h5") as file:
        np.testing.assert_array_equal(file["film"][:], noise((5, 20, 30), "u2"), strict=True)


@pytest.mark.parametrize(("fill", "expected"), [(0, 0), (7, 7), (-9999, np.nan)])
def test_chunks_that_were_never_written_have_the_fill_value(tmp_path, fill, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (40, 30), "f4", chunks=(10, 10), fillvalue=fill)[:20] = 1.5
    array = np.concatenate([np.full((20, 30), 1.5), np.full((20, 30), expected)])
    assert_read_as(tmp_path / "a.h5", array.astype("f4"))


@pytest.mark.parametrize("has_timestamps", [False, True])
def test_a_series_of_nwb_is_read_in_its_units(tmp_path, has_timestamps):
    array, gains, group = noise((900, 32), "i2"), np.linspace(1, 2, 32), "acquisition/raw"
    times = {"timestamps": 5 + np.arange(900) / 30000} if has_timestamps else {"starting_time": 0.0}
    arrays = {"data": array, "channel_conversion": gains} | times
    arrays = {f"{group}/{name}": own for name, own in arrays.items()}
    stated = {
        ("/", "nwb_version"): "2.7.0",
        (group, "neurodata_type"): "ElectricalSeries",
        (f"{group}/data", "conversion"): 2e-7,
        (f"{group}/data", "offset"): 1e-3,
    } | ({} if has_timestamps else {(f"{group}/starting_time", "rate"): np.float32(30000)})
    path = write(tmp_path / "a.nwb", arrays | {"units/spike_times": noise(20000)}, stated)
    assert (only(path)["sample_rate"], only(path)["channels"]) == (30000, 32)
    np.testing.assert_allclose(values(path), array * gains * 2e-7 + 1e-3, rtol=1e-12)


def test_events_have_the_times_of_their_file_or_none(tmp_path):
    signal, times = noise(20000) / 9, np.arange(20000) / 1000
    for start in range(300, 19000, 700):
        signal[start : start + 30] += 3 * np.sin(np.arange(30) / 2) * np.hanning(30)
    even = write(tmp_path / "even.h5", {"data": signal, "timestamps": times})
    paused = write(tmp_path / "paused.h5", {"data": signal, "timestamps": times + (times > 9) / 10})
    ocdl("train", even, "--out", tmp_path / "run", "--patterns", "--filter-size", "40ms")
    for file in [even, paused]:
        ocdl("find", tmp_path / "run", file, "--out", file.with_suffix(".csv"))
    found = [pd.read_csv(file.with_suffix(".csv")) for file in [even, paused]]
    assert len(found[0]) == 27 and found[0].x.equals(found[1].x)
    np.testing.assert_allclose(found[0].time, found[0].x / 1000)
    assert found[1].time.isna().all() and only(paused)["warnings"] == ["uneven_times"]


def test_netcdf_gives_what_netcdf4_reads(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, length in [("time", None), ("level", 2), ("lat", 20), ("lon", 30)]:
            file.createDimension(name, length)
        file.createVariable("lat", "f8", ["lat"])[:] = np.arange(20)
        sst = file.createVariable("sst", "i2", list(file.dimensions), zlib=True, fill_value=-1)
        sst.scale_factor, sst.add_offset = np.float32(0.01), np.float32(273.15)
        sst[:3] = np.ma.masked_greater(noise((3, 2, 20, 30)) + 280, 281.5)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["sst"][:].filled(np.nan).reshape(6, 20, 30)
    assert np.isnan(expected).any()
    assert_read_as(tmp_path / "a.nc", expected, axes="nyx")
    assert assert_trains_as(tmp_path / "a.nc", expected, axes="nyx") == 6

    with netCDF4.Dataset(tmp_path / "b.nc", "w") as file:
        file.createDimension("station", 2), file.createDimension("time", 90)
        file.createVariable("station", str, ["station"])[:] = np.array(["north", "south"], object)
        file.createVariable("time", "i4", ["time"])[:] = 10 * np.arange(90)
        file["time"].units = "minutes since 2020-01-01"
        file.createVariable("tide", "f4", ["station", "time"])[:, :80] = noise((2, 80))
    found = only(tmp_path / "b.nc")
    assert (found["channel_names"], found["sample_rate"]) == (["north", "south"], 1 / 600)
    assert np.isnan(values(tmp_path / "b.nc")).sum() == 20


def test_links_to_other_files_are_never_followed(tmp_path):
    outside = write(tmp_path / "outside.h5", {"x": noise((30, 30))})
    noise((30, 30)).tofile(tmp_path / "outside.bin")
    (tmp_path / "data").mkdir()
    with h5py.File(tmp_path / "data/link.h5", "w") as file:
        file["x"], file["own"] = h5py.ExternalLink(str(outside), "x"), noise((9, 9))
    with h5py.File(tmp_path / "data/raw.h5", "w") as file:
        file.create_dataset("x", (30, 30), "f4", external=[(tmp_path / "outside.bin", 0, 3600)])
    with h5py.File(tmp_path / "data/virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((30, 30), "f4")
        layout[:] = h5py.VirtualSource(outside, "x", (30, 30))
        file.create_virtual_dataset("x", layout)
    for flags in [[], ["--array", "x"]]:
        found = inspected(tmp_path / "data", *flags)
        assert ["never followed" in one["error"] for one in found] == [True] * 3
    assert only(tmp_path / "data/link.h5", "--array", "own")["width"] == 9


def test_damage_unknown_codecs_and_sizes_are_refused(tmp_path):
    path = write(tmp_path / "a.h5", {"x": noise((90, 90))}, **hdf5plugin.BZip2())
    assert "filter 307" in refusal(path) and "gzip" in refusal(path)

    whole = write(path, {"x": noise((90, 90))}, compression="gzip").read_bytes()
    path.write_bytes(whole[:-100])
    assert "truncated" in refusal(path)
    path.write_bytes(whole[:-100] + bytes(50) + whole[-50:])
    assert "cannot decode" in refusal(path)

    with h5py.File(path, "w") as file:
        file.create_dataset("x", (10**6, 10**6), "f4", chunks=(100, 100))
    assert "--max-pixels" in refusal(path)
    with h5py.File(path, "w") as file:
        twelve = h5py.h5t.STD_I16LE.copy()
        twelve.set_precision(12)
        h5py.h5d.create(file.id, b"x", twelve, h5py.h5s.create_simple((9, 9)))
    assert "unusual layout of bits" in refusal(path)
    with h5py.File(
        write(path, {"s/data": noise((99, 2))}, {("s", "neurodata_type"): "A"}), "a"
    ) as file:
        file.create_dataset("s/channel_conversion", (2**38,), "f4", chunks=(99,))
    assert "does not fit its channels" in refusal(path, "--array", "s/data")
    write(path, {"x": noise(9).astype("c8"), "y": np.zeros(9, "i4,f4")})
    assert "no array of real numbers" in refusal(path)
