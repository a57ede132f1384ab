"""A result is its input, restored."""

import subprocess
import zlib

import numpy as np
import pytest
import tifffile
from harness import BINARY, SAMPLES, inspected, ocdl
from originals import CASES, ON_A_MAP, PROFILE, H, W, contents, riff, samples
from PIL import Image
from scipy.io import wavfile


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    """One filter of one pixel, which fits anything."""
    np.save(file := tmp_path_factory.mktemp("unit") / "unit.npy", np.ones((1, 1, 1), "f4"))
    return file


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    ocdl("train", SAMPLES, "--out", folder, "--filters", 16, "--samples", 20)
    return folder


def refusal(*arguments, code=2):
    result = subprocess.run([BINARY, *map(str, arguments)], env={}, text=True, capture_output=True)
    assert result.returncode == code, result.stderr
    return result.stderr.split("error: ")[-1]


def photograph(seed=0, size=64):
    """A crop on 0..1, and the same with noise."""
    clean = np.asarray(Image.open(SAMPLES / "camera.png"))[90 + 9 * seed :][:size, 180:][:, :size]
    clean = 0.2 + 0.6 * clean / 255
    return clean, clean + 0.04 * np.random.default_rng(seed).standard_normal(clean.shape)


def written(name, folder):
    """The file of a case, that of its result, its flags, and the arrays that it should give."""
    (write, flags), source = CASES[name], folder / name.replace("<", "l").replace(">", "b")
    write(source, np.random.default_rng(zlib.crc32(name.encode())))
    arrays, is_array = contents(source)[0], source.suffix in (".npy", ".npz", ".mat")
    has_rows = "y" in flags[1] if "--axes" in flags else arrays[0].ndim > 1
    if is_array and (arrays[0].dtype.str[1:] in ("u1", "u2") and has_rows or "?" in name):
        white = 1 if "?" in name else np.iinfo(arrays[0].dtype).max
        arrays = [arrays[0].astype("f4") / np.float32(white)]
    out = folder / f"out {source.stem}{'.npy' if is_array else source.suffix}"
    return source, out, flags, arrays


def kinds(arrays):
    return [(array.shape, array.dtype.str[1:]) for array in arrays]


@pytest.mark.parametrize("name", CASES)
def test_a_restoration_that_changes_nothing_gives_back_what_came_in(name, unit, tmp_path):
    source, out, flags, expected = written(name, tmp_path)
    ocdl("denoise", unit, source, "--sigma", 0, "--out", out, *flags)
    found, said = contents(out)
    assert kinds(found) == kinds(expected)
    np.testing.assert_equal((found, said), (expected, contents(source)[1]))


def is_coded_whole(name):
    """Images along n have a file of codes each, and thumbnails and masks have none."""
    _, flags = CASES[name]
    return not (
        "--axes" in flags and "n" in flags[1] or name.startswith(("unlike", "masked", "thumbnail"))
    )


@pytest.mark.parametrize("name", list(filter(is_coded_whole, CASES)))
def test_so_do_codes_to_within_single_precision(name, unit, tmp_path):
    source, out, flags, expected = written(name, tmp_path)
    codes, exact = tmp_path / "codes.npz", ("--highpass", 0, "--lambda", 1e-12, "--iterations", 3)
    ocdl("encode", unit, source, "--out", codes, *exact, *flags)
    ocdl("decode", unit, codes, "--out", out)
    found, said = contents(out)
    assert kinds(found) == kinds(expected)
    np.testing.assert_equal(said, contents(source)[1])
    if name.startswith(("i4", "f4", "f8")) and name.endswith(".wav"):
        found, expected = ([wavfile.read(file)[1]] for file in (out, source))
    elif name.startswith(("law", "24 bits", "inks")) or name.endswith(".jpg"):
        # Several samples stand for one value there, or the last bit is lost, so values must do.
        found, expected = ([np.array(inspected(file)[0]["std"])] for file in (out, source))
        return np.testing.assert_allclose(found, expected, 0.2 if name.endswith(".jpg") else 1e-5)
    for one, other in zip(found, expected, strict=True):
        known = np.abs(other.astype(float))
        slack = 4e-6 * np.max(known, initial=0, where=known < 1e300)
        np.testing.assert_allclose(one.astype(float), other.astype(float), atol=slack, rtol=0)


def test_every_page_and_band_is_denoised_in_its_own_units(run, tmp_path):
    clean, noisy = 4000 * np.stack([photograph(seed) for seed in range(8)], 1) - 1000
    (data := tmp_path / "data").mkdir()
    shapes = {
        "stack.tif": (lambda array: array, {"photometric": "minisblack"}),
        "infrared.tif": (
            lambda array: np.moveaxis(array[:4], 0, 2),
            {"photometric": "rgb", "extrasamples": ["unspecified"]},
        ),
    }
    for name, (shaped, options) in shapes.items():
        tifffile.imwrite(data / name, shaped(noisy).round().astype("i2"), **options)
    ocdl("denoise", run, data, "--out", tmp_path / "out")
    for name, axes in [("stack.tif", (1, 2)), ("infrared.tif", (0, 1))]:
        errors = tifffile.imread(tmp_path / "out" / name) - shapes[name][0](clean)
        assert (np.sqrt(np.square(errors).mean(axes)) < 0.7 * 160).all()
    ocdl("denoise", run, data / "stack.tif", "--out", tmp_path / "stack.npy")
    assert np.array_equal(
        np.load(tmp_path / "stack.npy"), tifffile.imread(tmp_path / "out/stack.tif")
    )


def test_pages_are_images_in_every_command_and_reduced_copies_are_not(run, tmp_path):
    pages = np.uint8(255 * np.stack([photograph(seed)[0] for seed in range(3)]))
    with tifffile.TiffWriter(stack := tmp_path / "stack.tif") as file:
        file.write(pages[0, ::8, ::8])
        for page in pages:
            file.write(page)
            file.write(page[::2, ::2], subfiletype=1)
    lines = inspected(stack)
    assert [line["key"] for line in lines] == [f"stack.tif/{index}" for index in range(3)]
    assert [line["mean"] for line in lines] == pytest.approx(pages.mean((1, 2)) / 255)
    assert ocdl("eval", run, stack).count("stack.tif/") == 3
    ocdl("train", stack, "--out", tmp_path / "run", "--samples", 4)
    assert '"images": 3' in (tmp_path / "run/run.json").read_text()
    ocdl("denoise", run, stack, "--sigma", 0, "--out", tmp_path / "out.npy")
    assert np.array_equal(np.load(tmp_path / "out.npy"), pages / np.float32(255))


def test_a_known_value_never_turns_into_no_data(run, tmp_path):
    image = np.uint8(np.clip(600 * photograph()[1] - 200, 1, 255))
    image[20:30, 5:40] = 0
    tifffile.imwrite(tmp_path / "a.tif", image, extratags=[(42113, "s", 0, "0", True)])
    ocdl("denoise", run, tmp_path / "a.tif", "--sigma", 0.1, "--out", tmp_path / "b.tif")
    found = tifffile.imread(tmp_path / "b.tif")
    assert np.array_equal(found == 0, image == 0) and (found != image).mean() > 0.3


def test_known_pixels_stay_as_they_were_in_a_corpus_of_any_type(run, tmp_path):
    (data := tmp_path / "data").mkdir()
    image, mask = photograph()[1], np.random.default_rng(0).random((64, 64)) < 0.2
    Image.fromarray(np.uint8(255 * image)).save(data / "a.jpg")
    Image.fromarray(mask).save(tmp_path / "mask.png")
    np.save(data / "b.npy", image)
    tifffile.imwrite(data / "c.tif", np.stack([image * 2**31] * 5).astype("i4"))
    call = ("inpaint", run, "--mask", tmp_path / "mask.png", "--out")
    ocdl(*call, tmp_path / "out", data)
    ocdl("denoise", run, data / "a.jpg", "--sigma", 0, "--out", data / "a.png")
    for name, result in [("a.png", "a.jpg.png"), ("b.npy", "b.npy"), ("c.tif", "c.tif")]:
        before, after = (
            np.stack(contents(at)[0]) for at in (data / name, tmp_path / "out" / result)
        )
        assert np.array_equal(before[:, ~mask], after[:, ~mask])
        assert (before != after)[:, mask].mean() > 0.9
    assert ".png" in refusal(*call, tmp_path / "a.jpg", data / "a.jpg")
    assert ".png" in refusal(*call, tmp_path / "lossy", data, "--format", "jpg")


def test_each_image_of_a_stack_has_its_own_mask_and_an_empty_one_stays(run, tmp_path):
    stack = np.stack([photograph(seed)[1] for seed in range(5)])
    masks = np.random.default_rng(0).random(stack.shape) < 0.2
    np.save(tmp_path / "masks.npy", masks)
    np.save(tmp_path / "a.npy", stack)
    call = ("inpaint", run, tmp_path / "a.npy", "--axes", "nyx", "--mask", tmp_path / "masks.npy")
    ocdl(*call, "--out", tmp_path / "apart")
    stack[2] = np.nan
    np.save(tmp_path / "a.npy", stack)
    ocdl(*call, "--out", tmp_path / "b.npy")
    found = np.load(tmp_path / "b.npy")
    assert np.array_equal(found[3] != stack[3], masks[3]) and np.isnan(found[2]).all()
    assert np.array_equal(found[3], np.load(tmp_path / "apart/a.npy/3.npy"))


def test_a_mask_that_was_saved_as_jpeg_marks_what_was_drawn(run, tmp_path):
    mask = np.zeros((64, 64), "u1")
    mask[10:13, 5:50] = mask[30:60, 41:44] = 255
    np.save(tmp_path / "a.npy", photograph()[1])
    for name in ("mask.png", "mask.jpg"):
        Image.fromarray(mask).save(tmp_path / name)
        out = tmp_path / f"{name}.npy"
        ocdl("inpaint", run, tmp_path / "a.npy", "--mask", tmp_path / name, "--out", out)
    assert np.array_equal(np.load(tmp_path / "mask.png.npy"), np.load(out))


def test_what_inpainting_fills_is_no_longer_transparent(run, tmp_path):
    alpha = np.random.default_rng(0).choice(np.uint8([0, 90, 255]), (64, 64))
    image = np.dstack([np.uint8(255 * photograph()[0])] * 3 + [alpha])
    Image.fromarray(image).save(tmp_path / "a.png")
    ocdl("inpaint", run, tmp_path / "a.png", "--out", tmp_path / "b.png")
    found = np.asarray(Image.open(tmp_path / "b.png"))
    assert (
        np.array_equal(found[alpha > 0], image[alpha > 0]) and (found[alpha == 0, 3] == 255).all()
    )


@pytest.mark.parametrize("target", ["png", "jpg", "tif"])
@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
def test_profile_and_resolution_pass_from_format_to_format(run, tmp_path, source, target):
    image = Image.fromarray(np.uint8(255 * np.dstack([photograph(s)[1] for s in range(3)])))
    image.save(tmp_path / f"a.{source}", dpi=(300, 150), icc_profile=PROFILE)
    ocdl("denoise", run, tmp_path / f"a.{source}", "--out", tmp_path / f"b.{target}")
    found = Image.open(tmp_path / f"b.{target}").info
    assert found["icc_profile"] == PROFILE
    assert np.float64(found["dpi"]) == pytest.approx((300, 150), abs=0.02)


def test_a_turned_photograph_comes_back_upright(unit, tmp_path):
    exif, data = Image.Exif(), samples(np.random.default_rng(0), (H, W, 4), "u1")
    exif[274] = 6
    Image.fromarray(data).save(tmp_path / "a.png", exif=exif, dpi=(254, 508))
    ocdl("denoise", unit, tmp_path / "a.png", "--sigma", 0, "--out", tmp_path / "b.png")
    found = Image.open(tmp_path / "b.png")
    assert np.array_equal(found, np.rot90(data, -1)) and found.getexif()[274] == 1
    assert found.info["dpi"] == pytest.approx((508, 254))


@pytest.mark.parametrize(
    ("name", "extension", "loss", "remedy"),
    [
        ("stack u1.tif", "png", "5 images", ".tif"),
        ("unlike pages.tif", "npy", "differ in size", ".tif"),
        ("infrared u1.tif", "png", "4 channels", ".tif"),
        ("grey i2.tif", "png", "signed", ".tif"),
        ("grey f4.tif", "png", "floats", ".tif"),
        ("no data u1.tif", "png", "georeferencing", ".tif"),
        ("I;16 .png", "jpg", "16 bits", ".png"),
        ("RGBA .png", "ppm", "alpha", ".png"),
        ("profile u1.tif", "bmp", "ICC", ".png"),
        ("L dpi.bmp", "pgm", "resolution", ".png"),
        ("i2 1.wav", "tif", "sample rate", ".wav"),
        ("gaps.npy", "wav", "sample rate", ".png"),
    ],
)
def test_a_format_that_cannot_hold_a_result_is_refused(
    unit, tmp_path, name, extension, loss, remedy
):
    source, out, _, _ = written(name, tmp_path)
    error = refusal(
        "denoise", unit, source, "--sigma", 0, "--out", out := out.with_suffix(f".{extension}")
    )
    assert loss in error and f"write {remedy}" in error and not out.exists()
    ocdl("denoise", unit, source, "--sigma", 0, "--out", out.with_suffix(remedy))


def test_a_file_of_which_frames_or_pages_would_be_lost_is_refused(unit, tmp_path):
    for name in ("a.gif", "a.png", "a.webp", "a.mpo", "a.tif"):
        frames = [Image.fromarray(np.uint8(255 * photograph(seed)[0])) for seed in range(3)]
        frames[0].save(file := tmp_path / name, save_all=True, append_images=frames[1:])
        if name == "a.tif":
            file.write_bytes(file.read_bytes()[:-5000])
        error = refusal("denoise", unit, file, "--sigma", 0, "--out", tmp_path / "out.tif", code=1)
        assert name in error and not (tmp_path / "out.tif").exists()


def test_a_skipped_stack_counts_for_its_pages(unit, tmp_path):
    (data := tmp_path / "data").mkdir()
    for index in range(12):
        tifffile.imwrite(data / f"{index}.tif", np.zeros((1 if index else 50, 64, 64), "u1"))
    error = refusal("denoise", unit, data, "--format", "png", "--out", tmp_path / "out", code=1)
    assert "over a tenth" in error and "11 written" in error


def test_a_file_with_images_below_a_page_is_refused(unit, tmp_path):
    for step in (1, 2):
        with tifffile.TiffWriter(tmp_path / f"{step}.tif") as file:
            file.write(photograph(0)[0], subifds=1)
            file.write(photograph(1)[0][::step, ::step])
    call = ("denoise", unit, "--sigma", 0, "--out", tmp_path / "out.tif")
    assert "SubIFDs" in refusal(*call, tmp_path / "1.tif", code=1)
    ocdl(*call, tmp_path / "2.tif")


def test_a_stack_that_has_lost_all_directories_but_the_first_is_damaged(tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", np.zeros((20, H, W), "u1"))
    file.write_bytes(file.read_bytes()[: 19 * H * W])
    assert ["error" in line for line in inspected(file)] == [False, True]


def test_each_page_keeps_its_place_on_the_map_in_a_file_of_its_own(unit, tmp_path):
    pages = samples(np.random.default_rng(0), (2, H, W), "i4")
    tifffile.imwrite(tmp_path / "a.tif", pages, extratags=[(*tag[:4], False) for tag in ON_A_MAP])
    ocdl(
        "denoise",
        unit,
        tmp_path / "a.tif",
        "--axes",
        "nyx",
        "--sigma",
        0,
        "--out",
        tmp_path / "out",
    )
    for index, page in enumerate(pages):
        with tifffile.TiffFile(tmp_path / f"out/a.tif/{index}.tif") as file:
            assert np.array_equal(file.asarray(), page)
            assert file.pages[0].tags[33922].value == ON_A_MAP[1][3]


@pytest.mark.parametrize(
    ("dtype", "white", "meant"),
    [("u1", 255, "0.0392"), ("u2", 65535, "0.000153"), ("f4", 1, "0.0392")],
)
def test_a_level_that_the_data_cannot_hold_is_refused(run, tmp_path, dtype, white, meant):
    (data := tmp_path / "data").mkdir()
    tifffile.imwrite(data / "a.tif", (white * photograph()[1]).astype(dtype))
    for source, out in [(data / "a.tif", "out.tif"), (data, "out")]:
        error = refusal("denoise", run, source, "--sigma", 10, "--out", tmp_path / out)
        assert "--sigma 10 " in error and f"pass {meant}" in error
        ocdl("denoise", run, source, "--sigma", meant, "--out", tmp_path / out)


def test_a_small_level_is_taken_for_a_share_of_what_dim_data_spans(run, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.uint16(np.linspace(0, 4095, 64 * 64).reshape(64, 64)))
    call = ("denoise", run, tmp_path / "a.tif", "--sigma", 0.1, "--out", tmp_path / "b.tif")
    assert "pass 0.00625" in refusal(*call)


@pytest.mark.parametrize("after", [b"", b"LIST\4\0\0\0INFO"])
@pytest.mark.parametrize("size", [0, 600, 0x7FFF0000, 0x7FFFF000 // 6 * 6, 0x80000000, 2**32 - 1])
def test_a_wav_file_with_a_placeholder_or_a_stale_size_is_read_whole(tmp_path, size, after):
    data = np.random.default_rng(size).bytes(6000)
    (tmp_path / "a.wav").write_bytes(riff(1, 2, 24, data))
    (tmp_path / "b.wav").write_bytes(riff(1, 2, 24, data, after=after, size=size))
    whole, other = inspected(tmp_path)
    assert other | {"key": "a.wav"} == whole and whole["width"] == 1000


@pytest.mark.parametrize("size", [4000, 0x7FFF0000])
def test_so_is_one_of_over_4_gib(tmp_path, size):
    with (tmp_path / "a.wav").open("wb") as file:
        file.truncate(file.write(riff(1, 1, 16, b"", size=size)) + 2**32 + 4000)
    (last,) = inspected(tmp_path, "--include", f"a.wav/{2**31 - 2**18}")
    assert last["width"] == 2**18 + 2000
