"""EDF, EDF+ and BDF files as pyedflib writes and reads them."""

import numpy as np
import pyedflib
import pytest
from datasets import assert_read_as, assert_trains_as, noise, only, refusal, rewritten
from harness import ocdl

KINDS = {
    "a.edf": pyedflib.FILETYPE_EDF,
    "plus.edf": pyedflib.FILETYPE_EDFPLUS,
    "a.bdf": pyedflib.FILETYPE_BDF,
    "plus.BDF": pyedflib.FILETYPE_BDFPLUS,
}


def write(path, rates, seconds=8):
    """Each channel has its own range, and the same values whatever its place."""
    top = 2 ** (23 if path.suffix.lower() == ".bdf" else 15)
    with pyedflib.EdfWriter(str(path), len(rates), KINDS[path.name]) as file:
        ends = {"digital_min": -top, "digital_max": top - 1, "physical_min": -300}
        headers = [
            ends | {"label": label, "sample_frequency": rate, "physical_max": 200 + ord(label[1])}
            for label, rate in rates.items()
        ]
        file.setSignalHeaders([{"dimension": "uV", **header} for header in headers])
        if "plus" in path.name:
            file.writeAnnotation(1.5, -1, "eyes closed")
        each = [noise(int(rate * seconds), "f8", ord(label[1])) for label, rate in rates.items()]
        file.writeSamples([40 * signal for signal in each])
    return path


def read(path, *labels):
    with pyedflib.EdfReader(str(path)) as file:
        return np.array([file.readSignal(file.getSignalLabels().index(one)) for one in labels])


@pytest.mark.parametrize("name", KINDS)
def test_signals_are_read_in_their_units_without_annotations_or_status(tmp_path, name):
    path = write(tmp_path / name, {"C3": 250, "Status": 250, "C4": 250})
    assert (only(path)["sample_rate"], only(path)["channel_names"]) == (250, ["C3", "C4"])
    assert_read_as(path, read(path, "C3", "C4"))
    assert rewritten(path, tmp_path / f"out{path.suffix}").read_bytes() == path.read_bytes()


def test_a_long_file_is_read_in_the_pieces_of_npy(tmp_path):
    path = write(tmp_path / "plus.edf", {"C3": 500, "C4": 500}, seconds=700)
    assert assert_trains_as(path, read(path, "C3", "C4")) == 5


def test_channels_of_other_rates_are_named_and_chosen(tmp_path):
    path = write(tmp_path / "plus.edf", {"C3": 200, "SpO2": 12.5, "C4": 200})
    assert "--array 200Hz (C3, C4) or --array 12.5Hz (SpO2)" in refusal(path)
    for choice in ["200Hz", "C3,C4", "C*"]:
        assert_read_as(path, read(path, "C3", "C4"), "--array", choice)
    assert_read_as(path, read(path, "SpO2")[0], "--array", "SpO2")
    assert 'no channel "Oz"' in refusal(path, "--array", "C3,Oz")


def test_a_result_keeps_all_but_the_values_also_by_way_of_codes(tmp_path):
    path, run = write(tmp_path / "plus.edf", {"C3": 200, "SpO2": 10, "C4": 200}), tmp_path / "run"
    ocdl("train", path, "--array", "200Hz", "--out", run, "--filters", 2, "--samples", 4)
    ocdl("denoise", run, path, "--sigma", 20, "--out", tmp_path / "clean.edf")
    ocdl("denoise", run, path, "--sigma", 20, "--out", tmp_path / "clean.npy")
    ocdl("encode", run, path, "--out", tmp_path / "codes.npz")
    ocdl("decode", run, tmp_path / "codes.npz", "--out", tmp_path / "decoded.edf")
    clean = read(tmp_path / "clean.edf", "C3", "C4")
    np.testing.assert_allclose(clean, np.load(tmp_path / "clean.npy"), atol=0.005)
    for result in [tmp_path / "clean.edf", tmp_path / "decoded.edf"]:
        assert read(result, "C3").std() < read(path, "C3").std()
        np.testing.assert_array_equal(read(result, "SpO2"), read(path, "SpO2"))
        with pyedflib.EdfReader(str(result)) as file:
            assert list(file.readAnnotations()[2]) == ["eyes closed"]


def test_channels_meet_their_own_filters_in_any_order(tmp_path):
    first = write(tmp_path / "a.edf", {"C3": 200, "Fz": 200, "C4": 200})
    other = write(tmp_path / "plus.edf", {"Fz": 200, "ECG": 200, "C4": 200, "C3": 200})
    ocdl("train", first, "--out", tmp_path / "run", "--filters", 2, "--samples", 4)
    results = [tmp_path / f"clean-{path.name}" for path in [first, other]]
    for path, result in zip([first, other], results, strict=True):
        ocdl("denoise", tmp_path / "run", path, "--sigma", 20, "--out", result)
    np.testing.assert_array_equal(*(read(result, "C3", "Fz", "C4") for result in results))


def test_a_file_that_is_cut_short_or_has_pauses_is_refused(tmp_path):
    path = write(tmp_path / "plus.edf", {"C3": 100})
    whole = path.read_bytes()
    path.write_bytes(whole[:-1])
    assert "truncated: it has 7 of its 8 records" in refusal(path)
    path.write_bytes(whole[:236] + b"-1      " + whole[244:])
    assert only(path)["width"] == 800
    path.write_bytes(whole.replace(b"EDF+C", b"EDF+D"))
    assert only(path)["width"] == 800
    path.write_bytes(whole.replace(b"EDF+C", b"EDF+D").replace(b"+7", b"+9"))
    assert "pauses of 2.000 s" in refusal(path)
