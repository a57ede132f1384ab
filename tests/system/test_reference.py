"""Against outside data: known CBPDN optima, and public image-format test files."""

import csv
import json
import lzma
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from harness import BINARY, inspected, ocdl
from science import Science
from scipy.signal import correlate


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
        pages = [key for key in found if key.startswith(row["file"] + "/")]
        line = found[min(pages, default=row["file"])]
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
        ("stack.tif", (), [0.4286, 0.5693]),
        ("stack.tif", ("--axes", "nyx"), [0.4286, 0.5693]),
        ("stack_nhw.npy", ("--axes", "nyx"), [0.4286, 0.5693]),
        ("stack.mat", ("--axes", "yxn"), [0.4286, 0.5693]),
    ],
)
def test_scientific_files_have_their_known_means(reference, name, flags, means):
    first, *others = inspected(reference / "cases" / name, *flags)
    assert [line["mean"] for line in (first, *others[-1:])] == pytest.approx(means, abs=2e-4)


@pytest.mark.parametrize("name", ["field/signed_tiff.tif", "field/ct.tif", "stack.tif"])
def test_results_have_the_shape_type_and_units_of_their_inputs(reference, tmp_path, name):
    source, out = reference / "cases" / name, tmp_path / "out.tif"
    ocdl("denoise", reference / "reference/dictionary-8x8x32.npy", source, "--out", out)
    before, after = tifffile.imread(source), tifffile.imread(out)
    assert (after.shape, after.dtype) == (before.shape, before.dtype)
    assert after.mean() == pytest.approx(before.mean(), abs=before.std() / 50)


def test_every_file_that_is_read_comes_back_or_is_refused(reference, tmp_path):
    def lines(folder):
        found = [line for line in inspected(folder) if "error" not in line]
        return {line.pop("key"): line for line in found}

    np.save(unit := tmp_path / "unit.npy", np.ones((1, 1, 1), "float32"))
    data, out = reference / "formats", tmp_path / "out"
    command = [BINARY, "denoise", unit, data, "--sigma", "0", "--out", out]
    subprocess.run(command, env={}, capture_output=True, timeout=300)
    refused = {json.loads(line)["key"] for line in (out / "skipped.jsonl").open()}
    before, after = lines(data), lines(out)
    assert len(before.keys() & refused) < 15 and len(before) > 300
    for key in before.keys() - refused:
        line = next(filter(None, (after.get(key + added) for added in ("", ".png", ".npy"))))
        expected = {name: before[key][name] for name in ("height", "width", "mean", "std")}
        assert {name: line[name] for name in expected} == pytest.approx(expected, abs=1e-5), key


@pytest.mark.parametrize("data", ["@artefact.npy", "@audio_int16.npy --highpass 0", "@sound.wav"])
def test_planted_patterns_are_found(science, data):
    science.call(f"train {data} --out run --filters 6")
    assert science.match("run") > 0.95


def test_one_fill_value_costs_little_and_is_named(science):
    def score(name):
        log = science.call(f"train @{name}.npy --axes nyx --out {name}").stderr
        scores = science.call(f"eval {name} @tiles_test.npy --axes nyx --json").stdout
        return json.loads(scores)["functional"], "outliers far beyond" in log

    (clean, is_clean_named), (dirty, is_named) = score("tiles_clean"), score("tiles_one_fill_value")
    assert dirty < 1.01 * clean and is_named and not is_clean_named


def test_units_neither_hide_a_channel_nor_pass_for_flatness(science):
    flags = "--axes cx --filters 6 --samples 100"
    log = science.call(f"train @eeg_with_trigger.npy --out eeg {flags}").stderr
    assert "channels are balanced" in log
    np.save(science.scratch / "large.npy", science.load("@meg_tesla.npy") * np.float32(2**44))
    science.call(f"train @meg_tesla.npy --out small {flags}")
    science.call(f"train large.npy --out large {flags}")
    small, large = (science.load(f"{run}/dictionary.npy") for run in ("small", "large"))
    assert small == pytest.approx(large, abs=1e-3)


def test_files_that_mislead_are_read_as_they_are_meant(science):
    folder = science.folder
    (bands,) = inspected(folder / "four_channels.tif", "--axes", "cyx")
    assert bands["band_means"] == pytest.approx([0.302, 0.243, 0.129, 0.165], abs=1e-3)
    assert [
        line["channels"] for line in inspected(folder / "hyperstack.ome.tif", "--axes", "ncyx")
    ] == [2] * 5
    (science.scratch / "a.zip").write_bytes(
        lzma.decompress((folder / "wrapped_count.zip.xz").read_bytes())
    )
    for source, count in [
        ((science.scratch / "a.zip",), 65540),
        ((folder / "bearings", "--array", "X*_DE_time"), 3),
        ((folder / "records",), 3),
        ((folder / "labelled.tar",), 3),
    ]:
        assert ["error" in line for line in inspected(*source)] == [False] * count
    assert "--axes cx" in science.call("inspect @leads.npy").stdout
    (table,) = inspected(folder / "signal.csv")
    assert table["width"] == len(np.loadtxt(folder / "signal.csv"))


def test_a_real_fits_file_gives_the_array_that_astropy_reads(field):
    np.save(field.scratch / "unit.npy", np.ones((1, 1, 1), "f4"))
    field.call("denoise unit.npy @stars.fits --sigma 0 --out stars.npy")
    expected = fits.getdata(field.folder / "stars.fits")
    np.testing.assert_array_equal(field.load("stars.npy"), expected, strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "zero_gaps.npy",
        "flat_between_events.npy",
        "unequal_gains",
        "hum.npy",
        "rare_large_unit.npy",
        "int32_counts.npy",
    ],
)
def test_patterns_are_found_in_recordings_from_the_field(field, name):
    field.call(f"train @{name} --out run --filters 3")
    assert field.match("run", "@patterns_truth.npy") > 0.95


def test_an_earthquake_and_faint_particles_are_learned(field):
    log = field.call("train @seismogram.npy --out quake --filters 1 --filter-size 128").stderr
    quake, learned = field.load("@seismogram.npy")[1460:1588], field.load("quake/dictionary.npy")
    assert np.abs(np.correlate(learned.ravel(), quake, "full")).max() > 0.85 * np.linalg.norm(quake)
    assert "outlier" not in log
    field.call("train @faint_particles.png --out run --filters 1 --filter-size 12")
    truth, learned = field.load("@faint_particles_truth.npy"), field.load("run/dictionary.npy")
    assert np.abs(correlate(learned[..., 0], truth)).max() > 0.9 * np.linalg.norm(truth)


def test_a_noisy_trigger_and_an_array_in_stereo_need_no_flag(field):
    field.call("train @noisy_trigger.npy --out run --filters 6 --filter-size 48")
    field.call("encode run @noisy_trigger.npy --out codes.npz")
    field.call("decode run codes.npz --out back.npy")
    assert all(field.snr("back.npy", "@noisy_trigger.npy", channel) > 8.5 for channel in (0, 2))
    field.call("train @stereo_array.wav --out stereo --filters 3")
    field.call("denoise stereo @stereo_array.npy --out out.npy")
    before, after = (
        field.snr(n, "@stereo_array_truth.npy") for n in ("@stereo_array.npy", "out.npy")
    )
    assert after > before + 10


@pytest.mark.parametrize("data", ["paper/train", "photos/train", "colour --color"])
def test_photographs_give_what_the_papers_settings_do(reference, tmp_path, data):
    corpus = Science(Path(reference).resolve() / "corpus", tmp_path)
    corpus.call(f"train @{data} --out own --samples 8")
    corpus.call(f"train @{data} --out plain --samples 8 --plain")
    assert corpus.load("own/dictionary.npy") == pytest.approx(
        corpus.load("plain/dictionary.npy"), abs=1e-4
    )
