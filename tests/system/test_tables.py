"""CSV and TSV files as pandas, NumPy, spreadsheets and loggers save them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from datasets import assert_read_as, assert_trains_as, noise, only, refusal, rewritten, values
from harness import SAMPLES, inspected

ARRAY = noise((500, 2), "f8").round(4)
SECONDS = np.arange(500) / 250
FRAME = pd.DataFrame(ARRAY, columns=["left", "right"])
START = pd.Timestamp("2023-12-31 23:59:59")
STAMPS = START + pd.to_timedelta(4 * np.arange(500), "ms")


def table(**columns):
    return pd.DataFrame(columns).join(FRAME)


PLAIN = table(time=SECONDS).to_csv(index=False)
STYLES = {
    "plain": PLAIN,
    "index": table(time=SECONDS).to_csv(),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal comma": table(time=SECONDS).to_csv(index=False, sep=";", decimal=","),
    "quoted decimal comma": table(time=SECONDS).to_csv(index=False, decimal=","),
    "quotes": table(time=SECONDS).to_csv(index=False, quoting=1),
    "blanks": PLAIN.replace(",", " , "),
    "aligned": PLAIN.replace(",", "   "),
    "Windows": "\ufeffsep=,\r\n" + PLAIN.replace("\n", ",\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "title": "Run 7, 2024\nOperator,7\n\n" + PLAIN,
    "padded title": "Export 2024,,\n,,\n" + PLAIN + ",,\nEnd of data,,\n",
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "comments": "# " + PLAIN.replace("\n0.4,", "\n# door opened\n0.4,"),
    "units": table(Time=1000 * SECONDS)
    .to_csv(index=False)
    .replace("right\n", "right\n(ms),mV,mV\n"),
    "milliseconds": table(time_ms=4 * np.arange(500)).to_csv(index=False),
    "since 1970": table(Timestamp=1_700_000_000_000 + 4 * np.arange(500)).to_csv(index=False),
    "dates": FRAME.set_index(STAMPS).to_csv(),
    "zones": FRAME.set_index(STAMPS.tz_localize("Europe/Berlin")).to_csv(),
    "durations": FRAME.set_index(STAMPS - START).to_csv(),
    "date and clock": table(d=STAMPS.strftime("%d.%m.%Y"), c=STAMPS.strftime("%H:%M:%S.%f")).to_csv(
        index=False
    ),
    "last": FRAME.assign(device="unit 7", note="", t=SECONDS).to_csv(index=False),
    "dashes for units": PLAIN.replace("right\n", "right\n-,-,-\n"),
    "further header rows": PLAIN.replace("right\n", "right\ns,Volt,Volt\nAvg,Smp,Smp\n"),
    "settings beside it": PLAIN.replace("right\n", "right,Start\nSecond,Volt,Volt,-1.2e-03\n"),
    "joined words": table(TimeUS=4000 * np.arange(500) + 0.5).to_csv(index=False),
    "several units": table(time_since_day_start_ms=4 * np.arange(500)).to_csv(index=False),
    "counter": table(packet=np.arange(500) % 256, X_Value=SECONDS).to_csv(index=False),
    "bursts": "%Sample Rate = 250 Hz\n"
    + table(time=np.arange(500) ** 2 // 9000).to_csv(index=False),
    "rate in the title": "Sampling rate: 0.25 kHz\n" + FRAME.to_csv(index=False),
}


def write(folder, text, name="a.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_the_same_recording_and_is_written_again(tmp_path, style):
    path = write(tmp_path, STYLES[style])
    for file in [path, rewritten(path, tmp_path / "b.csv")]:
        found = only(file)
        assert (found["sample_rate"], found["channel_names"]) == (250, ["left", "right"])
        assert "warnings" not in found
        np.testing.assert_array_equal(values(file), ARRAY)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_encoding_is_read(tmp_path, encoding):
    path = write(tmp_path, PLAIN.replace(",", "\t").replace("left", "µV"), "a.TSV", encoding)
    np.testing.assert_array_equal(values(path), ARRAY)


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_a_table_without_names_has_all_of_its_rows(tmp_path, columns):
    array = noise((400, columns), "f8")
    array[0] = range(columns) if columns < 3 else array[0]
    path, frame = tmp_path / "a.csv", pd.DataFrame(array)
    for options in [
        {},
        {"index": False},
        {"index": False, "header": False},
        {"sep": ";", "decimal": ",", "index": False, "header": False},
    ]:
        frame.to_csv(path, **options)
        np.testing.assert_array_equal(values(path), array.squeeze(), err_msg=str(options))
    for options in [{}, {"delimiter": ",", "fmt": "%.17g"}, {"header": "Made by NumPy 2"}]:
        np.savetxt(path, array, **options)
        np.testing.assert_array_equal(values(path), array.squeeze(), err_msg=str(options))
    assert "sample_rate" not in only(path)

    np.savetxt(path, np.column_stack([np.arange(400) / 360, array]), "%.6f", ",")
    assert (only(path)["sample_rate"], only(path)["channels"]) == (360, columns)


def test_whole_numbers_and_other_shapes_are_read_as_npy_is(tmp_path):
    for array in [noise((900, 2), "u2") + 400, noise((40, 50)), noise((2, 900)), noise((1, 90))]:
        np.savetxt(tmp_path / "a.csv", array, "%.17g", ",")
        np.testing.assert_array_equal(values(tmp_path / "a.csv"), array.squeeze())
        assert only(tmp_path / "a.csv")["height"] == (40 if len(array) == 40 else 1)


def test_columns_that_say_where_the_rows_are_never_become_channels(tmp_path):
    minutes = START + pd.to_timedelta(10 * np.arange(500) - 60, "min")
    for text, rate in [
        (table(depth=0.5 * np.arange(500)).to_csv(index=False), None),
        (FRAME.set_axis([1, 2], axis=1).to_csv(), None),
        (table(d=minutes.strftime("%d %b %Y"), c=minutes.strftime("%H:%M")).to_csv(), 1 / 600),
        (table(**{"Zeit [µs]": 2.5 * np.arange(500)}).to_csv(index=False), 400_000),
        (table(**{"time (ticks)": SECONDS}).to_csv(index=False), None),
    ]:
        path = write(tmp_path, text, encoding="cp1252")
        assert only(path).get("sample_rate") == rate
        np.testing.assert_array_equal(values(path), ARRAY)


def test_a_long_table_is_read_in_the_pieces_of_npy(tmp_path):
    frame = pd.DataFrame(noise((140_000, 2), "f8").round(3), columns=["a", "b"])
    frame.to_csv(tmp_path / "a.csv")
    assert assert_trains_as(tmp_path / "a.csv", frame.to_numpy()) == 2
    assert assert_trains_as(tmp_path / "a.csv", frame.to_numpy(), "--axes", "xn", axes="xn") == 2
    assert_read_as(tmp_path / "a.csv", frame["b"], "--array", "b")


def test_empty_cells_and_rows_that_the_times_lack_are_gaps(tmp_path):
    frame = table(time=SECONDS)
    frame.loc[[0, 7], "left"] = frame.loc[30:39, ["left", "right"]] = np.nan
    expected = frame[["left", "right"]].to_numpy()
    for text in [
        frame.to_csv(),
        frame.to_csv(na_rep="#N/A"),
        frame.drop(range(30, 40)).to_csv(),
        frame.iloc[:, 1:].to_csv(index=False),
    ]:
        path = write(tmp_path, text)
        np.testing.assert_array_equal(values(path), expected)
        pd.testing.assert_frame_equal(
            pd.read_csv(rewritten(path, tmp_path / "b.csv")), pd.read_csv(path)
        )
    np.testing.assert_array_equal(
        values(write(tmp_path, frame["left"].to_csv(index=False))), expected[:, 0]
    )

    lines = FRAME.to_csv(index=False).splitlines(keepends=True)
    spaced = write(tmp_path, "".join([*lines[:9], ",\n", *lines[9:]]))
    assert (only(spaced)["width"], only(spaced)["warnings"]) == (500, ["empty_rows"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("\n0.4,", "\n0.4,#DIV/0!,1\n0.402,"), 'line 102 has "#DIV/0!" in column 2'),
        ("0.5,oops\n" + FRAME.to_csv(index=False, header=False), 'line 1 has "oops"'),
        (PLAIN.replace("\n0.0,", "\nERR,"), 'line 2 has "ERR"'),
        (PLAIN.replace("\n0.4,", "\n######,"), 'line 102 has "######"'),
        (PLAIN + "ERR,ERR,ERR\n" * 9, 'line 502 has "ERR"'),
        (FRAME.assign(c=[1] * 300 + ["OVER"] * 200).to_csv(), 'line 302 has "OVER"'),
        (
            FRAME.assign(c=[""] * 99 + ["x"] + [""] * 400).to_csv().replace("x", '"open'),
            "line 101 opens",
        ),
        (PLAIN.replace(",", " ").replace("\n0.4 ", "\n"), "line 102 has 2 cells"),
        ("time,value\n", "no column of numbers"),
        (PLAIN + PLAIN, 'line 502 has "time"'),
        (PLAIN + PLAIN.split("\n", 1)[1], "go back at line 502"),
        (table(time=SECONDS**2).to_csv(index=False), "are uneven"),
        (PLAIN.replace("\n0.4,", "\n0.4,5,"), "line 102 has 4 cells"),
        ("12,5\n13,25\n11,5\n" * 9, "two columns, or one number with a decimal comma"),
        ("a\tb\n" + "1,234\t5,678\n" * 99, "thousands or a fraction"),
        ("a;b\n" + "0.5;0,5\n" * 99, "one decimal mark"),
        ("file,label\n" + "".join(f"{n}.png,{n % 3}\n" for n in range(99)), "about other files"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_cause(tmp_path, text, cause):
    assert cause in refusal(write(tmp_path, text))


def test_tables_are_passed_over_beside_other_data(tmp_path):
    for name in ["a.csv", "b.tsv", "sub-1_events.tsv", "README.txt"]:
        write(tmp_path, PLAIN, name)

    def keys(*flags):
        return [one["key"] for one in inspected(tmp_path, *flags) if "error" not in one]

    assert keys() == ["a.csv", "b.tsv"]
    write(tmp_path, "%PDF", "paper.pdf")
    assert keys() == ["a.csv", "b.tsv"]
    shutil.copy(SAMPLES / "camera.png", tmp_path)
    write(tmp_path, PLAIN, "camera.beats")
    assert keys() == ["camera.png"]
    assert keys("--include", "*.csv") == ["a.csv"]
    assert ".csv or .tsv" in refusal(tmp_path / "camera.beats")
    assert only(tmp_path / "README.txt")["width"] == 500
