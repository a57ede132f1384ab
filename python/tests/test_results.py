"""A result has the shape and the units of its image."""

import pickle

import numpy as np
import pytest
import tifffile

import ocdl


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u4"])
def test_integers_come_back_in_their_own_units(model, crops, dtype):
    step = {"i1": 1, "i2": 200, "i8": 1}.get(dtype, 2**23)
    image = (crops[0].astype("i8") // 2 * step - (dtype == "i2") * 9000).astype(dtype)
    assert np.array_equal(model.denoise(image, 0), image)
    error = model.decode(pickle.loads(pickle.dumps(model.encode(image)))) - image
    assert abs(error.mean()) < step and error.std() < 0.3 * image.std()


def test_alpha_and_missing_values_come_back(model, crops):
    image = np.dstack(crops[:4])
    image[:5, :, 3] = 0
    for result in (model.denoise(image, 0.02), model.decode(model.encode(image))):
        assert np.array_equal(result[..., 3], image[..., 3] / np.float32(255))
        assert np.array_equal(result[:5], image[:5] / np.float32(255))
    holed = np.where(crops[1] > 150, np.nan, crops[0] / 255)
    assert np.array_equal(np.isnan(model.decode(model.encode(holed))), crops[1] > 150)


def test_a_stack_is_restored_image_by_image(model, crops, small, tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", stack := crops[:5])
    expected = np.stack([model.denoise(image, 0.05) for image in stack])
    assert np.array_equal(model.denoise(file, 0.05), expected)
    turned = model.denoise(np.moveaxis(stack, 0, 2), 0.05, axes="yxn")
    assert np.array_equal(turned, np.moveaxis(expected, 0, 2))
    masks = np.random.default_rng(0).random(stack.shape) < 0.2
    assert np.array_equal(model.inpaint(file, masks)[3], model.inpaint(stack[3], masks[3]))
    assert np.array_equal(model.inpaint(file, masks[0])[3], model.inpaint(stack[3], masks[0]))
    assert len(model.evaluate(file).images) == 5 and len(model.evaluate([file, file]).images) == 10
    learned = [ocdl.train(data, **small).dictionary for data in (file, [file], stack)]
    assert np.array_equal(learned[0], learned[1]) and np.array_equal(learned[0], learned[2])
    with pytest.raises(ValueError, match="holds 5 images"):
        model.encode(file)


def test_a_level_that_the_image_cannot_hold_is_refused(model, crops):
    with pytest.raises(ValueError, match="`sigma` 25 .* pass 0.098"):
        model.denoise(crops[0], 25)
