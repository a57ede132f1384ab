"""The guide's walk-throughs run as they stand, and find what they say."""

import itertools
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from harness import ROOT, free_port


def script_of(page):
    """The page's blocks as one shell script. Neighbouring blocks of Python share a process."""
    text = (ROOT / f"docs/guide/{page}.md").read_text()
    blocks = re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL)
    parts = []
    for language, group in itertools.groupby(blocks, key=lambda block: block[0]):
        code = "".join(code for _, code in group)
        parts.append(code if language == "sh" else f"python - <<'END'\n{code}END\n")
    return "".join(parts)


def follow(script, folder):
    """Runs it in a stand-in for the checkout, with none of the caller's variables."""
    for name in ("samples", "deploy"):
        (folder / name).symlink_to(ROOT / name)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    variables = {"PATH": path, "MPLBACKEND": "agg", "OCDL_HTTP": "127.0.0.1:0"}
    with (folder / "printed").open("w") as printed:
        streams = {"stdout": printed, "stderr": printed, "start_new_session": True}
        shell = subprocess.Popen(["bash", "-ec", script], cwd=folder, env=variables, **streams)
        try:
            shell.wait(timeout=600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    text = (folder / "printed").read_text()
    assert shell.returncode == 0, text
    return text


def test_photographs_are_learned_from_and_denoised(tmp_path):
    """The run is shorter."""
    printed = follow("export OCDL_SAMPLES=40\n" + script_of("photographs"), tmp_path)
    noisy, denoised = map(float, re.findall(r", ([\d.]+) dB", printed))
    assert denoised > noisy + 8 and (tmp_path / "tour/photographs/denoising.png").exists()


def test_the_events_of_a_recording_are_found_with_their_times(tmp_path):
    printed = follow(script_of("recording"), tmp_path)
    rows = re.findall(r"pattern (\d): found (\d+) of (\d+), and (\d+) false", printed)
    assert [row[0] for row in rows] == ["0", "1", "2"] and "3 patterns" in printed
    for _, hits, planted, false in (map(int, row) for row in rows):
        assert hits >= 0.95 * planted and false <= 0.04 * planted
    report = (tmp_path / "tour/recording/run/report.html").read_text()
    assert "<th>--filter-size</th><td>1x64</td>" in report


def test_the_objects_of_a_picture_are_counted(tmp_path):
    printed = follow(script_of("picture"), tmp_path)
    counts = re.findall(r"^ *(\d+) (\d)$", printed, re.MULTILINE)
    assert counts == [("90", "0"), ("60", "1"), ("30", "2")]


def test_a_cluster_loses_a_worker_and_encodes_its_corpus(tmp_path):
    """The run is shorter, and the reader's pause lasts until the worker has coded something."""
    has_begun = "ocdl status --coordinator http://127.0.0.1:7070 --json | grep '\"steps\": *[1-9]'"
    script = script_of("cluster")
    for old, new in [
        ("sleep 5", f"for _ in $(seq 600); do {has_begun} && break; sleep 0.2; done"),
        ("--samples 20000", "--samples 1000"),
        (":7070", f":{free_port()}"),
    ]:
        assert old in script
        script = script.replace(old, new)
    printed = follow(script, tmp_path)
    images = int(re.search(r"^(\d+) images$", printed, re.MULTILINE)[1])
    assert len(list((tmp_path / "tour/cluster/decoded").glob("*.tar/*.png"))) == images > 0
    assert "is gone; its tasks go to others" in printed and "The bytes are the same." in printed
