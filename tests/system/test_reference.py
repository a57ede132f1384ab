"""Against outside data: known CBPDN optima, and public image-format test files."""

import csv
import json

import numpy as np
import pytest
from harness import inspected, ocdl


@pytest.fixture
def reference(request):
    folder = request.config.getoption("--reference")
    assert folder, "pass --reference, or --ignore this file"
    return folder


@pytest.mark.parametrize("penalty", [0.1, 0.02, 1000])
def test_eval_reaches_the_known_optima(reference, penalty):
    dictionary = reference / "reference/dictionary-8x8x32.npy"
    flags = ("--json", "--lambda", penalty, "--tolerance", 5e-5)
    result = json.loads(ocdl("eval", dictionary, reference / "corpus/paper/test", *flags))
    name = "highpass_half_energy" if penalty == 1000 else f"optimum_lambda_{penalty}"
    optima = json.loads((reference / "reference/optima.json").read_text())
    found = {image["key"]: image["functional"] for image in result["images"]}
    assert found == pytest.approx({key: values[name] for key, values in optima.items()}, rel=1e-4)


def test_every_ordinary_format_is_read_correctly(reference):
    lines = ocdl("inspect", reference / "formats", "--json").splitlines()
    found = {line["key"]: line for line in map(json.loads, lines)}
    rows = list(csv.DictReader((reference / "formats/expected.tsv").open(), delimiter="\t"))
    faults = []
    for row in rows:
        line = found[row["file"]]
        data = (reference / "formats" / row["file"]).read_bytes()
        lossy = (
            data[:2] == b"\xff\xd8"
            or "jpeg" in row["file"].split("/")[-1]
            or (data[:4] == b"RIFF" and b"VP8 " in data)
        )
        tolerance = 0.02 if lossy else 0.005
        stated = [name for name in ("height", "width", "mean", "std") if row[name] != "-"]
        if any(
            name not in line or abs(line[name] - float(row[name])) > tolerance for name in stated
        ):
            faults.append((row, line))
    assert len(rows) > 300 and not faults


def test_unusual_files_are_refused_or_equal_to_their_ordinary_twins(reference):
    """In this set, files whose names end alike hold the same samples."""
    lines = map(json.loads, ocdl("inspect", reference / "formats/tiff-seq", "--json").splitlines())
    twins = {}
    for line in lines:
        # That one's colours have been multiplied by its alpha.
        if "error" not in line and "8b-rgba-5" not in line["key"]:
            twins.setdefault(line["key"].rsplit("-", 1)[1], set()).add((line["mean"], line["std"]))
    assert len(twins) > 10 and all(len(values) == 1 for values in twins.values())


@pytest.mark.parametrize(
    ("name", "flags", "means"),
    [
        ("rgb_infrared_tiled.tif", (), [0.5511]),
        ("tiled_lzw.tif", (), [0.0983]),
        ("three_scans.jpg", (), [0.5213]),
        ("nodata_9999.tif", (), [0.5586]),
        ("shard.tar", (), [0.5213]),
        ("stack.tif", ("--axes", "nyx"), [0.4286, 0.5693]),
        ("stack_nhw.npy", ("--axes", "nyx"), [0.4286, 0.5693]),
        ("stack.mat", ("--axes", "yxn"), [0.4286, 0.5693]),
    ],
)
def test_scientific_files_have_their_known_means(reference, name, flags, means):
    first, *others = inspected(reference / "cases" / name, *flags)
    assert [line["mean"] for line in (first, *others[-1:])] == pytest.approx(means, abs=2e-4)


def test_restoration_depends_neither_on_scale_nor_on_a_background(reference, tmp_path):
    def restored(command, name):
        files = reference / "reference/dictionary-8x8x32.npy", reference / "cases" / name
        ocdl(command, *files, "--out", tmp_path / "out.npy")
        return np.load(tmp_path / "out.npy")

    def psnr(image, where=...):
        error = image - np.load(reference / "cases/clean.npy")
        return -10 * np.log10(np.square(error[where]).mean())

    denoised, filled = restored("denoise", "noisy.npy"), restored("inpaint", "holes.npy")
    # With this dictionary, fixed penalties and one stage give 29.20 and 33.95 dB.
    assert psnr(denoised) > 29.7 and psnr(filled) > 33.85
    tiny, small = (
        restored("denoise", "tiny_floats.npy"),
        restored("inpaint", "holes_small_scale.npy"),
    )
    assert (psnr(tiny * 1e5), psnr(small * 100)) == pytest.approx(
        (psnr(denoised), psnr(filled)), abs=0.05
    )
    inside = np.load(reference / "cases/zero_background.npy") != 0
    assert psnr(restored("denoise", "zero_background.npy"), inside) > psnr(denoised, inside) - 1
