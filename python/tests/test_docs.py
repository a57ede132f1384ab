"""The pages on Python are true: their examples run as they stand, and the reference is current."""

import re
from pathlib import Path

import reference

import ocdl

ROOT = Path(__file__).resolve().parents[2]


def test_the_examples_run(tmp_path, monkeypatch):
    (tmp_path / "samples").symlink_to(ROOT / "samples")
    monkeypatch.chdir(tmp_path)
    python, sporco = (
        re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)
        for page in ("python", "sporco")
    )
    examples = [*python, sporco[0]]
    names = {}
    for example in examples:
        exec(example, names)
    assert len(examples) > 2 and names["X"].shape[-1] == names["D"].shape[-1]


def test_the_reference_is_that_of_the_docstrings():
    assert sorted(reference.ORDER) == sorted(ocdl.__all__)
    assert reference.PAGE.read_text() == reference.page(), "run python/tests/reference.py"
