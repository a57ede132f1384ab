"""The repository's own files."""

import os
import re
import shutil
import tarfile

from harness import ROOT, run

SECRETS = ["credentials.env", "tls.key", "kind.yaml", "deploy/.env", "deploy/first/tls.key"]


def test_constraints_files_hold_nothing_but_versions():
    scripts = [*(ROOT / ".github/workflows").iterdir(), ROOT / ".ci/platforms"]
    names = {
        name for path in scripts for name in re.findall(r"--constraint (\S+)", path.read_text())
    }
    assert names
    for name in names:
        for line in (ROOT / name).read_text().splitlines():
            assert re.fullmatch(r"#.*|[\w-]+==[\w.]+", line), f"{name}: {line}"


def test_neither_git_nor_docker_takes_the_secrets_that_the_docs_make(tmp_path):
    (checkout := tmp_path / "checkout").mkdir()
    for name in [*SECRETS, "plain.txt"]:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).write_text("text")
    for name in (".gitignore", ".dockerignore"):
        shutil.copy(ROOT / name, checkout)
    (checkout / "Dockerfile").write_text("FROM scratch\nCOPY . .\n")

    run("git", "init", checkout)
    by_git = run("git", "-C", checkout, "ls-files", "--others", "--exclude-standard").split()
    run("docker", "build", "--tag", name := f"ocdltest{os.getpid()}-context", checkout)
    try:
        run("docker", "create", "--name", name, name, "none")
        run("docker", "export", "--output", tmp_path / "image.tar", name)
        run("docker", "rm", name)
    finally:
        run("docker", "rmi", "--force", name)
    with tarfile.open(tmp_path / "image.tar") as image:
        by_docker = image.getnames()
    for taken in (by_git, by_docker):
        assert "plain.txt" in taken and not set(SECRETS) & set(taken)


def test_prose_is_wrapped_at_100_columns():
    """Markdown cannot wrap commands, pictures or the rows of tables."""
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        prose = re.sub(r"(?s)```.*?```|(?m:^[|!][^\n]*)", "", page.read_text())
        assert [line for line in prose.splitlines() if len(line) > 100] == [], page
