import subprocess
from pathlib import Path

import pytest
from harness import BINARY, SeaweedFS
from science import Science


def pytest_addoption(parser):
    parser.addoption("--reference", type=Path, help="folder with corpus/, formats/ and reference/")
    parser.addoption("--compose", action="append", help="a Compose command; may be repeated")


def pytest_generate_tests(metafunc):
    if "composer" in metafunc.fixturenames:
        commands = metafunc.config.getoption("compose") or ["docker compose"]
        metafunc.parametrize("composer", commands, scope="module", ids=range(len(commands)))


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    server = SeaweedFS(tmp_path_factory.mktemp("seaweedfs"))
    yield server
    server.stop()


@pytest.fixture
def spawn():
    """Starts `ocdl` processes that end with the test."""
    processes = []

    def start(*arguments, env=None):
        processes.append(subprocess.Popen([BINARY, *map(str, arguments)], env=env or {}))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def reference(request):
    folder = request.config.getoption("--reference")
    assert folder, "pass --reference, or --ignore this file"
    return folder


@pytest.fixture
def science(reference, tmp_path):
    return Science(Path(reference).resolve() / "cases/science", tmp_path)


@pytest.fixture
def field(reference, tmp_path):
    return Science(Path(reference).resolve() / "cases/field", tmp_path)
