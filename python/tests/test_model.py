"""Using a model."""

import json
import pickle
import warnings

import numpy as np
import pytest
from PIL import Image
from sporco import fft
from test_training import command

import ocdl


def test_any_type_and_stride_gives_the_same_codes(model, crops):
    image = crops[0] / np.float32(255)
    expected = model.encode(image).to_dense()
    spaced = np.repeat(image[::-1], 2, axis=1)[::-1, ::2]
    for same in (
        crops[0],
        image.astype(">f8"),
        image.astype(np.longdouble),
        spaced,
        image.T.copy().T,
        image.tolist(),
    ):
        assert np.array_equal(model.encode(same, threads=1).to_dense(), expected)


def test_dense_codes_are_in_sporcos_layout(model, crops):
    codes = pickle.loads(pickle.dumps(model.encode(np.stack(crops[:3], axis=-1))))
    maps = codes.to_dense()
    assert maps.shape == (48, 56, 3, 1, 6) and np.count_nonzero(maps) == len(codes.values)
    detail = fft.fftconv(model.dictionary[:, :, None, None], maps, axes=(0, 1)).sum(axis=(3, 4))
    assert np.allclose(detail + codes.lowpass, model.decode(codes), atol=1e-5)


def test_encoding_estimates_and_evaluating_proves(model, crops):
    codes, evaluation = model.encode(crops[0]), model.evaluate(crops[:2])
    assert codes.gap is None and evaluation.images[0].gap <= 1e-3 and evaluation.lambda_ == 0.05
    assert codes.functional == pytest.approx(evaluation.images[0].functional, rel=1e-3)
    assert not model.encode(crops[0], weights=[1e6, 1, 1, 1, 1, 1]).to_dense()[..., 0].any()


def test_penalties_take_weights_for_each_term_and_each_channel(model, crops):
    colours, weights = np.dstack(crops[:3]), np.ones((1, 1, 3, 6))
    weights[:, :, 1, 0], of_mu = 1e6, [1, 1e6, 1, 1, 1, 1]
    codes = model.encode(colours, penalty="joint", mu=0.05, weights=weights, mu_weights=of_mu)
    is_used = codes.to_dense().any(axis=(0, 1, 3))
    assert is_used[:, 0].tolist() == [True, False, True] and not is_used[:, 1].any()
    with pytest.raises(ValueError, match="for 3 channels, and 1"):
        model.encode(crops[0], weights=weights)
    with pytest.raises(ValueError, match="`penalty` needs `mu`"):
        model.encode(crops[0], penalty="gradient")


def test_restoration_comes_closer_to_the_truth(model, crops):
    truth, rng = crops[1] / 255, np.random.default_rng(0)
    noisy, mask = truth + 0.1 * rng.standard_normal(truth.shape), rng.random(truth.shape) < 0.3
    assert np.std(model.denoise(noisy) - truth) < 0.06
    filled = model.inpaint(np.where(mask, 0, truth), mask)
    assert np.std(filled - truth) < 0.04
    assert np.array_equal(filled, model.inpaint(np.ma.array(truth, mask=mask)))


def test_a_saved_or_pickled_model_keeps_its_settings_for_the_command_too(model, crops, tmp_path):
    model.save(file := tmp_path / "model.npz")
    for twin in (ocdl.load(file), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(twin.dictionary, model.dictionary)
        assert (twin.lambda_, twin.highpass) == (0.05, 3)
    np.save(image := tmp_path / "image.npy", crops[0])
    scored = json.loads(command("eval", file, image, "--json"))
    assert scored["functional"] == model.evaluate(image).functional
    with pytest.warns(UserWarning, match="keeps no settings"):
        model.save(tmp_path / "bare.npy")
    assert np.array_equal(np.load(tmp_path / "bare.npy"), model.dictionary)
    assert model._repr_png_().startswith(b"\x89PNG")


def test_a_signal_comes_back_as_one(crops):
    model = ocdl.load(np.diff(np.eye(9), axis=1)[None], highpass=0, lambda_=0.01)
    signal = np.sin(np.arange(300.0))
    assert model.decode(model.encode(signal)).shape == model.denoise(signal, 0.1).shape == (300,)


def test_wrong_calls_raise_pythons_errors(model, crops, tmp_path):
    for call, words in (
        (lambda: model.encode(np.zeros((0, 0))), "no pixels"),
        (lambda: model.encode(np.full((9, 9), 1e300)), "infinite"),
        (lambda: model.encode(crops), "no single picture; pass `axes` nyx"),
        (lambda: model.encode(None), "`image` must be an array"),
        (lambda: model.encode(crops[0], accuracy=0.1, tolerance=0.1), "`tolerance`.*`accuracy`"),
        (lambda: model.encode(crops[0], weights=[1, 2]), "one for each of 6 filters"),
        (lambda: model.denoise(crops[0], -1), "`sigma`: expected"),
        (lambda: model.inpaint(crops[0], np.ones((3, 3))), "`mask` is 3x3"),
        (lambda: ocdl.load(np.zeros(4)), r"is not \(H, W, M\)"),
        (lambda: ocdl.load(model, lambda_=-1), "`lambda_`: expected"),
        (lambda: ocdl.load(model, highpass=np.inf), "`highpass`: expected"),
        (lambda: model.save(tmp_path / "model.mat"), "saved as .npz or .npy"),
        (lambda: ocdl.load(np.ones((3, 3, 2))).decode(model.encode(crops[0])), "another dict"),
    ):
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(TypeError, match="lmbda"):
        model.encode(crops[0], lmbda=1)
    with pytest.raises(FileNotFoundError):
        ocdl.load(tmp_path / "absent")


def test_a_mask_has_the_axes_of_its_image(model, crops):
    mask = np.random.default_rng(0).random(crops[0].shape) < 0.3
    turned = model.inpaint(crops[0].T, mask.T, axes="xy")
    assert np.array_equal(turned.T, model.inpaint(crops[0], mask))


def test_codes_have_the_arrays_of_their_file_and_decode_from_it(model, crops, tmp_path):
    for image in (crops[0], np.stack(crops[:3], axis=-1)):
        (codes := model.encode(image)).save(file := tmp_path / "codes.npz")
        stored = np.load(file)
        for name in ("indices", "values", "lowpass"):
            own = getattr(codes, name)
            assert own.dtype == stored[name].dtype and np.array_equal(own, stored[name])
        assert codes.shape == tuple(stored["shape"])
        assert np.array_equal(model.decode(codes), model.decode(file))
    other = ocdl.load(-model.dictionary)
    with pytest.raises(ValueError, match="another dictionary.*`allow_other_dictionary`"):
        other.decode(codes)
    mirrored = other.decode(codes, allow_other_dictionary=True)
    assert np.allclose(mirrored + model.decode(codes), 2 * codes.lowpass, atol=1e-5)


@pytest.mark.parametrize(
    ("mode", "extension"),
    [("P", "png"), ("CMYK", "tif"), ("YCbCr", "tif"), ("LA", "png"), ("RGBA", "png"), ("1", "png")],
)
def test_a_pillow_image_is_read_as_its_file_is(model, crops, small, tmp_path, mode, extension):
    image = Image.fromarray(np.stack(crops[:3], axis=-1)).convert(mode)
    if mode.endswith("A"):
        image.putalpha(Image.fromarray(np.uint8(255) * (crops[3] > 30)))
    image.save(file := tmp_path / f"a.{extension}")
    opened, expected = Image.open(file), model.denoise(file, 0)
    assert model.denoise(image, 0) == pytest.approx(expected, abs=0.01, nan_ok=True)
    if mode == "P":
        learned = [ocdl.train(data, **small).dictionary for data in ([opened], file)]
        assert np.array_equal(*learned)


def test_a_model_keeps_the_scales_of_its_channels(crops, small):
    units = np.float32([1e-8, 1e-5, 1e-2])
    images = np.moveaxis(crops.reshape(4, 3, 48, 56), 1, -1) * units
    options = {"axes": "nyxc", "lambda_ratio": 0.02, "outliers": "drop", **small}
    model = pickle.loads(pickle.dumps(ocdl.train(images, balance_channels=True, **options)))
    assert np.log10(model.channel_scales * 1e-5 / units) == pytest.approx(0, abs=0.5)
    errors = model.decode(model.encode(images[0], axes="yxc")) - images[0]
    assert (errors.std(axis=(0, 1)) < 0.3 * images[0].std(axis=(0, 1))).all()


def test_a_score_without_missing_files_is_refused_or_says_that_it_is_partial(
    model, crops, tmp_path
):
    np.save(tmp_path / "0.npy", crops[0])
    (keys := tmp_path / "keys.txt").write_text("\n".join(f"{index}.npy" for index in range(9)))
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(OSError, match="missing together.*`allow_missing`.*`store_timeout`"):
            model.evaluate(tmp_path, manifest=keys, store_timeout=0.2)
        assert model.evaluate(tmp_path, manifest=keys, allow_missing=True).partial
    assert not model.evaluate(tmp_path).partial
    (tmp_path / "1.npy").write_text("broken")
    with pytest.raises(ValueError, match="`strict`: 1.npy"):
        model.evaluate(tmp_path, strict=True)
