"""The repository's own files."""

import re

from harness import ROOT


def test_constraints_files_hold_nothing_but_versions():
    scripts = [*(ROOT / ".github/workflows").iterdir(), ROOT / ".ci/platforms"]
    names = {
        name for path in scripts for name in re.findall(r"--constraint (\S+)", path.read_text())
    }
    assert names
    for name in names:
        for line in (ROOT / name).read_text().splitlines():
            assert re.fullmatch(r"#.*|[\w-]+==[\w.]+", line), f"{name}: {line}"
