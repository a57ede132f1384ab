"""The rendered manifests: against the schemas, and against the real binary."""

import base64
import math
import re
import socket

import kubernetes_validate
import numpy as np
import pytest
import yaml
from harness import ROOT, SAMPLES, eventually, free_port, metrics, ocdl, run


def render(name):
    text = run("kubectl", "kustomize", ROOT / "deploy/kubernetes" / name)
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(text)}


def container(objects, role):
    return objects["Job", f"ocdl-{role}"]["spec"]["template"]["spec"]["containers"][0]


def environment(objects, spec):
    """What the kubelet would set."""

    def secret(name):
        return {k: base64.b64decode(v).decode() for k, v in objects["Secret", name]["data"].items()}

    variables = {}
    for source in spec["envFrom"]:
        if "configMapRef" in source:
            variables |= objects["ConfigMap", source["configMapRef"]["name"]]["data"]
        else:
            variables |= secret(source["secretRef"]["name"])
    for variable in spec["env"]:
        if reference := variable["valueFrom"].get("secretKeyRef"):
            variables[variable["name"]] = secret(reference["name"])[reference["key"]]
        else:
            assert variable["valueFrom"] == {"resourceFieldRef": {"resource": "requests.cpu"}}
            cores = float(spec["resources"]["requests"]["cpu"].replace("m", "e-3"))
            variables[variable["name"]] = str(math.ceil(cores))
    return variables


@pytest.mark.parametrize("name", ["base", "demo"])
@pytest.mark.parametrize("version", ["1.33", "1.36"])
def test_manifests_satisfy_the_schemas_strictly(name, version):
    objects = render(name)
    assert {kind for kind, _ in objects} >= {"Job", "Service", "ConfigMap", "NetworkPolicy"}
    for item in objects.values():
        assert kubernetes_validate.validate(item, version, strict=True) == version


@pytest.mark.parametrize("name", ["base", "demo"])
def test_workers_back_off_one_by_one_and_neither_job_outlives_the_other_for_long(name):
    objects = render(name)
    job = objects["Job", "ocdl-worker"]["spec"]
    assert (job["completionMode"], job["completions"]) == ("Indexed", job["parallelism"])
    assert job["successPolicy"]["rules"] == [{"succeededCount": 1}] and "backoffLimit" not in job
    assert "[default: 10m]" in " ".join(ocdl("worker", "--help").split())
    assert 10 * (job["backoffLimitPerIndex"] + 1) < 120
    assert "--wait-for-workers=30m" in container(objects, "coordinator")["args"]


def test_the_manifests_own_arguments_and_environment_train(seaweedfs, spawn):
    objects = render("demo")
    service = objects["Service", "ocdl-coordinator"]["spec"]
    coordinator, worker = container(objects, "coordinator"), container(objects, "worker")
    declared = {port["name"]: port["containerPort"] for port in coordinator["ports"]}
    local = {name: f"127.0.0.1:{free_port()}" for name in declared}
    # Only addresses that the manifests really declare are moved to loopback.
    addresses = {f"0.0.0.0:{port}": local[name] for name, port in declared.items()}
    addresses |= {f"ocdl-coordinator:{p['port']}": local[p["targetPort"]] for p in service["ports"]}
    addresses["s3:8333"] = "127.0.0.1:8333"

    def on_loopback(text):
        return re.sub(r"[\w.-]+:\d+", lambda match: addresses[match[0]], text)

    def start(spec, *more):
        variables = {name: on_loopback(value) for name, value in environment(objects, spec).items()}
        arguments = [on_loopback(argument) for argument in spec["args"]]
        arguments = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], text) for text in arguments]
        return spawn(*arguments, *more, env=variables)

    known = ocdl("coordinator", "--help") + ocdl("worker", "--help")
    for name in environment(objects, coordinator) | environment(objects, worker):
        flag = "--" + name.removeprefix("OCDL_").lower().replace("_", "-")
        assert not name.startswith("OCDL_") or f"{flag} " in known or name in known

    seaweedfs.load(SAMPLES)
    leader = start(coordinator, "--samples=20", "--linger=3s")
    for probe in ("readinessProbe", "livenessProbe"):
        assert coordinator[probe]["grpc"]["port"] == declared["health"]
    health = tuple(local["health"].split(":"))
    eventually("health", lambda: socket.create_connection(health).close() is None)
    assert (
        eventually("metrics", lambda: metrics(local["http"], Authorization="Bearer demo"))[
            "workers"
        ]
        == 0
    )
    workers = [start(worker) for _ in range(objects["Job", "ocdl-worker"]["spec"]["parallelism"])]
    assert [process.wait(120) for process in (leader, *workers)] == [0, 0, 0]
    assert seaweedfs.read("runs/demo/dictionary.npy").startswith(b"\x93NUMPY")


@pytest.mark.parametrize("version", ["1.33", "1.36"])
def test_the_indices_of_the_encoding_job_share_out_a_corpus(version, spawn, tmp_path):
    objects = render("encode")
    for item in objects.values():
        assert kubernetes_validate.validate(item, version, strict=True) == version
    job, spec = objects["Job", "ocdl-encode"]["spec"], container(objects, "encode")
    assert job["completionMode"] == "Indexed"
    assert "job-completion-index" in spec["env"][0]["valueFrom"]["fieldRef"]["fieldPath"]
    np.save(tmp_path / "d.npy", np.ones((1, 1, 1), "float32"))
    places = {"DICT": tmp_path / "d.npy", "DATA": SAMPLES, "OCDL_OUT": tmp_path / "codes"}
    settings = objects["ConfigMap", spec["envFrom"][0]["configMapRef"]["name"]]["data"]
    assert places.keys() <= settings.keys()

    def start(index):
        variables = settings | places | {spec["env"][0]["name"]: index}
        variables = {name: str(value) for name, value in variables.items()}
        arguments = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], a) for a in spec["args"]]
        return spawn(*arguments, env=variables)

    assert {pod.wait(120) for pod in list(map(start, range(job["completions"])))} == {0}
    images = {path.name for path in SAMPLES.iterdir() if path.suffix != ".md"}
    assert {path.stem for path in (tmp_path / "codes").glob("*.npz")} == images
