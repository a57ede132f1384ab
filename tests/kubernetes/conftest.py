import os
import subprocess
from pathlib import Path

import pytest
import yaml
from cluster import MANIFESTS, Namespace, block
from harness import ROOT, SAMPLES


def pytest_addoption(parser):
    parser.addoption("--kubeconfig", type=Path, help="the cluster that the tests may fill")


@pytest.fixture(scope="session")
def kubeconfig(request):
    """It is never taken from the environment, which may name a cluster that matters."""
    path = request.config.getoption("kubeconfig")
    assert path, "pass --kubeconfig=FILE; see docs/kubernetes.md"
    return path.resolve()


def make_namespace(name, kubeconfig, folder):
    namespace = Namespace(f"ocdl-test-{os.getpid()}-{name}", kubeconfig, folder)
    namespace.kubectl("create", "namespace", namespace.name)
    restricted = "pod-security.kubernetes.io/enforce=restricted"
    namespace.kubectl("label", "namespace", namespace.name, restricted)
    return namespace


class Store:
    """The demo's store, open to all namespaces. Its bucket `images` has `samples`."""

    def __init__(self, namespace):
        self.namespace = namespace
        objects = list(yaml.safe_load_all((ROOT / MANIFESTS / "demo/s3.yaml").read_text()))
        namespace.kubectl("apply", "-f", f"{MANIFESTS}/priority/class.yaml")
        objects[0]["spec"]["template"]["spec"]["priorityClassName"] = "ocdl-coordinator"
        self.credentials = (
            "AWS_ACCESS_KEY_ID=demo\nAWS_SECRET_ACCESS_KEY=demo\n"
            f"AWS_ENDPOINT_URL=http://s3.{namespace.name}:8333\n"
        )
        self.admit(namespace)
        objects = [item for item in objects if item["kind"] != "NetworkPolicy"]
        namespace.kubectl("apply", "-f", "-", input=yaml.safe_dump_all(objects))
        namespace.kubectl("rollout", "status", "deploy/s3", "--timeout=4m")
        self.load(SAMPLES)

    def admit(self, namespace):
        (namespace.folder / "credentials.env").write_text(self.credentials)
        namespace.shell(block("create secret generic ocdl-token"))

    def inside(self, *command, **options):
        return self.namespace.kubectl("exec", "-i", "deploy/s3", "--", *command, **options)

    def load(self, folder):
        archive = subprocess.check_output(["tar", "-cC", folder.parent, folder.name])
        self.inside("tar", "-xC", "/tmp", input=archive, text=False)
        script = (ROOT / MANIFESTS / "demo/load.sh").read_text()
        self.inside("sh", "-c", script, "load.sh", "127.0.0.1", f"/tmp/{folder.name}", input="")

    def read(self, key, *headers):
        url = f"http://127.0.0.1:8888/buckets/images/{key}"
        return self.inside("wget", "-qO-", *headers, url, input=b"", text=False)

    def names(self, folder):
        listing = yaml.safe_load(
            self.read(f"{folder}?limit=9999", "--header=Accept: application/json")
        )
        return {Path(entry["FullPath"]).name for entry in listing["Entries"]}


@pytest.fixture(scope="session")
def store(kubeconfig, tmp_path_factory):
    namespace = make_namespace("store", kubeconfig, tmp_path_factory.mktemp("store"))
    try:
        yield Store(namespace)
    finally:
        namespace.kubectl("delete", "namespace", namespace.name, "--wait=false")


@pytest.fixture
def namespace(kubeconfig, store, tmp_path):
    """An empty one, but for the two secrets."""
    namespace = make_namespace(os.urandom(3).hex(), kubeconfig, tmp_path)
    store.admit(namespace)
    yield namespace
    print(namespace.kubectl("get", "jobs,pods"))
    logs = "kubectl logs -l app.kubernetes.io/name=ocdl --prefix --tail=4 --ignore-errors || true"
    print(namespace.shell(logs))
    namespace.kubectl("delete", "jobs", "--all", "--cascade=foreground")
    namespace.kubectl("delete", "namespace", namespace.name, "--wait=false")
