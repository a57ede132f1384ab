"""Files that have several arrays, a rate or names for their channels."""

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

import ocdl

ARRAY = np.random.default_rng(0).normal(size=(3000, 2))
BRIEFLY = {"filters": 2, "filter_size": "0.1s", "samples": 4, "lambda_ratio": 0.2}


@pytest.fixture(params=["a.h5", "a.zarr", "a.csv"])
def source(request, tmp_path):
    """A file, and the `array` that chooses `ARRAY` in it."""
    path, stated = tmp_path / request.param, {"rate": 100, "channel_names": ["a", "b"]}
    if path.suffix == ".csv":
        pd.DataFrame(ARRAY, np.arange(3000) / 100, ["a", "b"]).assign(c=1.0).to_csv(path)
        return path, "a,b"
    if path.suffix == ".zarr":
        for name in ["g/x", "y"]:
            zarr.open_group(path).create_array(name, data=ARRAY, attributes=stated)
    else:
        with h5py.File(path, "w") as file:
            file["g/x"] = file["y"] = ARRAY
            file["g/x"].attrs.update(stated)
    return path, "g/x"


def test_a_file_gives_what_its_array_does(source, tmp_path):
    path, array = source
    model, plain = ocdl.train(path, array=array, **BRIEFLY), ocdl.train(ARRAY, rate=100, **BRIEFLY)
    np.testing.assert_array_equal(model.dictionary, plain.dictionary)
    model.save(tmp_path / "model.npz")
    model = ocdl.load(tmp_path / "model.npz")
    assert (model.rate, model.channel_names, plain.channel_names) == (100, ["a", "b"], None)

    np.testing.assert_array_equal(model.denoise(path, 0.5, array=array), model.denoise(ARRAY, 0.5))
    decoded = [model.decode(model.encode(one, array=array)) for one in [path, ARRAY]]
    np.testing.assert_array_equal(*decoded)
    assert model.evaluate(path, array=array).functional == model.evaluate(ARRAY).functional


def test_a_list_of_files_is_read_unless_it_has_a_store(source):
    path, array = source
    if path.is_dir():
        with pytest.raises(ValueError, match="the folder that holds several"):
            ocdl.train([path], array=array, **BRIEFLY)
    else:
        assert ocdl.train([path, path], array=array, **BRIEFLY).rate == 100


def test_several_arrays_are_named_as_python_chooses_them(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"], file["y"] = ARRAY, ARRAY[:2000]
    with pytest.raises(ValueError, match="`array` x \\(3000x2\\) or `array` y"):
        ocdl.train(tmp_path / "a.h5")
