"""MATLAB's structs and cells in each version of its files, and the arrays of `-v7.3`."""

import hdf5storage
import numpy as np
import pytest
import scipy.io
from datasets import assert_read_as, assert_trains_as, noise, only, refusal
from harness import SAMPLES, ocdl


@pytest.fixture(params=["6", "7", "7.3"])
def save(request, tmp_path):
    def save(**variables):
        path = tmp_path / "a.mat"
        if request.param == "7.3":
            options = {"store_python_metadata": False, "truncate_existing": True}
            hdf5storage.savemat(str(path), variables, format="7.3", **options)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "7")
        return path

    return save


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "f4", "f8"])
def test_an_array_has_matlabs_shape_and_type(save, dtype):
    array = noise((70, 90, 3), dtype)
    assert_read_as(save(x=array, title="a picture", gain=2.0), array)


def test_a_stack_gives_the_dictionary_of_npy(save):
    array = noise((30, 40, 9))
    assert assert_trains_as(save(x=array), array, "--axes", "yxn", axes="yxn") == 9


def test_the_field_of_a_struct_is_found_with_its_rate(save):
    array = noise((20, 900), "f8")
    path = save(
        EEG={"name": "one", "times": np.arange(900.0), "raw": {"data": array}, "srate": 250}
    )
    assert (only(path)["sample_rate"], only(path)["channels"]) == (250, 20)
    assert_read_as(path, array, axes="cx")

    path = save(s={"a": array, "b": {"c": array[:10]}})
    assert "--array s.a (20x900) or --array s.b.c (10x900)" in refusal(path)
    assert_read_as(path, array[:10], "--array", "s.b.c")
    assert_read_as(save(x=array[:, :60], s={"a": np.tile(array, 9)}), array[:, :60])
    assert_read_as(save(t=np.arange(900.0), gains=noise(20), s={"a": array}), array)


def test_the_elements_of_cells_and_of_arrays_of_structs_are_named_as_in_matlab(save):
    one, other = noise((20, 30)), noise((25, 30), seed=1)
    cell, structs = np.empty((1, 2), object), np.empty((1, 2), [("x", object)])
    cell[0, 0], cell[0, 1], structs[0, 0], structs[0, 1] = one, other, (other,), (one,)
    path = save(c=cell, s=structs)
    assert "--array 'c{2}' (25x30)" in refusal(path)
    assert_read_as(path, other, "--array", "c{2}")
    assert_read_as(path, one, "--array", "s(2).x")


def test_a_dictionary_is_read(save, tmp_path):
    filters = noise((5, 6, 4), "f8")
    np.save(tmp_path / "d.npy", filters)
    scores = [
        ocdl("eval", file, SAMPLES / "camera.png", "--lambda", 5)
        for file in [save(D=filters, opt={"lambda": 0.1}), tmp_path / "d.npy"]
    ]
    assert scores[0] == scores[1]
