"""Against outside data: known CBPDN optima, and public image-format test files."""

import csv
import json

import pytest
from harness import ocdl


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
