"""A namespace on the cluster under test, and the commands of the docs run in it."""

import json
import os
import re
import shutil
import subprocess
import time

import yaml
from harness import ROOT, SAMPLES, eventually, ocdl, run

PAGE = (ROOT / "docs/kubernetes.md").read_text()
MANIFESTS = "deploy/kubernetes"
SMALL = {"filters": 4, "region": 32, "regions_per_image": 1}


def local(folder, **settings):
    """The dictionary that one machine learns."""
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    ocdl("train", SAMPLES, "--out", folder, *flags)
    return (folder / "dictionary.npy").read_bytes()


def block(words):
    """The one fenced block of the page that has `words`."""
    blocks = re.findall(r"^```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    (found,) = (text for text in blocks if words in text)
    return found


def documented_overlay(folder):
    """An overlay of the page, with the image that the cluster has."""
    overlay = yaml.safe_load(block(f"# {MANIFESTS}/{folder}/kustomization.yaml"))
    del overlay["images"]
    return overlay


def patch(job, changes):
    """A JSON patch that sets each path below the spec of a Job."""
    steps = [{"op": "add", "path": f"/spec/{path}", "value": to} for path, to in changes.items()]
    return {"target": {"kind": "Job", "name": f"ocdl-{job}"}, "patch": json.dumps(steps)}


def sized(job, cpu="10m", limit=None):
    """Requests that any cluster has room for. A `limit` on the CPU makes a run last."""
    limits = {"limits": {"cpu": limit}} if limit else {}
    resources = {"requests": {"cpu": cpu, "memory": "64Mi"}} | limits
    return patch(job, {"template/spec/containers/0/resources": resources})


class Namespace:
    """A copy of the manifests, and a kubeconfig whose current namespace is `name`."""

    def __init__(self, name, kubeconfig, folder):
        self.name, self.folder = name, folder
        shutil.copytree(ROOT / MANIFESTS, folder / MANIFESTS)
        own = folder / "kubeconfig"
        view = ["config", "view", "--raw", "--minify", "--flatten"]
        own.write_text(run("kubectl", f"--kubeconfig={kubeconfig}", *view))
        self.environment = os.environ | {"KUBECONFIG": str(own)}
        self.kubectl("config", "set-context", "--current", "--namespace", name)

    def kubectl(self, *arguments, **options):
        return run("kubectl", *arguments, env=self.environment, cwd=self.folder, **options)

    def shell(self, script):
        return run("bash", "-ec", script, env=self.environment, cwd=self.folder)

    def spawn(self, command, **options):
        script = ["bash", "-c", f"exec {command}"]
        return subprocess.Popen(script, env=self.environment, cwd=self.folder, **options)

    def write_overlay(self, name, overlay):
        (folder := self.folder / MANIFESTS / name).mkdir(exist_ok=True)
        (folder / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
        return folder

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "-o", "json"))

    def pods(self, job, phase=None):
        """The pods of a Job by name. Those of a `phase` are not on their way out."""
        pods = self.get("pods", "-l", f"job-name={job}")["items"]
        if phase:
            pods = [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]
            pods = [pod for pod in pods if pod["status"]["phase"] == phase]
        return {pod["metadata"]["name"]: pod for pod in pods}

    def evict(self, pod):
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"/api/v1/namespaces/{self.name}/pods/{pod}/eviction"
        self.kubectl("create", "--raw", path, "-f", "-", input=json.dumps(eviction))

    def ending(self, job, seconds=120):
        """Waits until a Job is Complete or Failed, and says which."""

        def check():
            conditions = self.get("job", job)["status"].get("conditions", [])
            return next(
                (c["type"] for c in conditions if c["type"] in ("Complete", "Failed")), None
            )

        return wait(f"the end of {job}", check, seconds)


class Run:
    """The overlay of the page, as the run `name` on the tests' store."""

    def __init__(self, namespace, name="first", components=None, patches=(), **settings):
        self.namespace, self.name = namespace, name
        self.coordinator, self.workers = f"ocdl-coordinator-{name}", f"ocdl-worker-{name}"
        self.folder = f"runs/{namespace.name}-{name}"
        overlay = documented_overlay("first") | {"nameSuffix": f"-{name}"}
        overlay["components"] = components or overlay["components"]
        overlay["patches"] += [sized("coordinator"), sized("worker"), *patches]
        settings = {"out": f"s3://images/{self.folder}", "linger": "5s"} | settings
        data = settings.pop("data", "s3://images/samples")
        literals = [f"OCDL_{key.upper()}={value}" for key, value in settings.items()]
        overlay["configMapGenerator"][0]["literals"] = [f"DATA={data}", *literals]
        namespace.write_overlay(name, overlay)

    def do(self, words):
        """Runs a block of the page, on this run."""
        return self.namespace.shell(block(words).replace("first", self.name))

    def apply(self):
        self.do("apply -k deploy/kubernetes/first")
        return self

    def leader(self):
        """The coordinator's pod, if it is Ready."""
        for name, pod in self.namespace.pods(self.coordinator, "Running").items():
            if pod["status"]["containerStatuses"][0]["ready"]:
                return name

    def status(self):
        if pod := self.leader():
            call = ["ocdl", "status", "--coordinator=127.0.0.1:7070", "--json"]
            return json.loads(self.namespace.kubectl("exec", pod, "--", *call))

    def with_workers(self, count):
        """Waits until the run has `count` workers and has made a step with them."""

        def check(beyond):
            status = self.status()
            assert not status or status["state"] == "training", status
            return status and status["workers"] == count and status["samples"] > beyond and status

        before = wait(f"{count} workers", lambda: check(-1))["samples"]
        return wait("a step", lambda: check(before))

    def evict_coordinator(self):
        """Evicts it, and waits until another is Ready."""
        evicted = wait("a coordinator", self.leader)
        self.namespace.evict(evicted)
        wait("the next coordinator", lambda: self.leader() not in (None, evicted))
        # A Job pauses before a pod for as long as these counts say.
        notes = self.namespace.get("pod", self.leader())["metadata"]["annotations"]
        assert {count for key, count in notes.items() if key.endswith("failure-count")} == {"0"}

    def endings(self, seconds=120):
        return [self.namespace.ending(job, seconds) for job in (self.workers, self.coordinator)]


def wait(what, check, seconds=120):
    """Polls gently, since each look starts kubectl. `pytest -s` shows how long it took."""
    began = time.monotonic()
    value = eventually(what, lambda: check() or time.sleep(0.4), seconds)
    print(f"{time.monotonic() - began:5.1f} s for {what}")
    return value
