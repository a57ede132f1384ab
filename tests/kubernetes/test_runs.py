"""Runs on which nothing goes wrong."""

import base64
import subprocess

import pytest
import yaml
from cluster import MANIFESTS, SMALL, Namespace, Run, block, local, patch, sized, wait
from harness import fetch


def test_the_demo_shows_its_page_and_gives_the_bytes_of_a_local_run(kubeconfig, tmp_path):
    demo = Namespace("ocdl-demo", kubeconfig, tmp_path)
    *start, forward = block("apply -k deploy/kubernetes/demo").splitlines()
    try:
        demo.shell("\n".join(start))
        with demo.spawn(forward, stdout=subprocess.PIPE) as tunnel:
            try:
                assert b"Forwarding" in tunnel.stdout.readline()
                password = "Basic " + base64.b64encode(b":demo").decode()
                assert b" of 1000" in fetch("http://127.0.0.1:7071", Authorization=password)
            finally:
                tunnel.kill()
        demo.shell(block("delete -k deploy/kubernetes/demo"))
    finally:
        demo.kubectl("delete", "-k", f"{MANIFESTS}/demo", "--ignore-not-found")
    assert b"<html" in (tmp_path / "report.html").read_bytes()
    assert (tmp_path / "dictionary.npy").read_bytes() == local(tmp_path / "local", samples=1000)


def test_two_runs_keep_to_their_own_workers_and_settings(namespace):
    slow = [sized("worker", limit="50m")]
    one = Run(namespace, "one", patches=slow, samples="1e6", **SMALL).apply()
    two = Run(namespace, "two", patches=slow, samples="2e6", threads=2, **SMALL).apply()
    for run, samples, threads in ((one, 1e6, 3), (two, 2e6, 6)):
        status = run.with_workers(3)
        assert (status["total_samples"], status["threads"]) == (samples, threads)
        assert all(member["name"].startswith(run.workers) for member in status["members"])
        slices = namespace.get(
            "endpointslices", "-l", f"kubernetes.io/service-name={run.coordinator}"
        )
        endpoints = [point for item in slices["items"] for point in item["endpoints"]]
        assert [point["targetRef"]["name"] for point in endpoints] == [run.leader()]


def test_a_run_with_tls_and_a_token(namespace, store, tmp_path):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    namespace.shell(f"""
        openssl req -x509 {key} -subj /CN=authority -keyout ca.key -out ca.crt
        openssl req -x509 {key} -subj /CN=ocdl -keyout tls.key -out tls.crt \\
          -CA ca.crt -CAkey ca.key \\
          -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:ocdl-coordinator-first
        {block("create secret generic ocdl-tls")}""")
    run = Run(namespace, components=["../priority", "../tls"], samples=100, linger="10m", **SMALL)
    assert namespace.ending(run.apply().workers) == "Complete"
    assert "working for https://" in namespace.kubectl("logs", "-l", f"job-name={run.workers}")
    call = "ocdl status --coordinator=ocdl-coordinator-first:7070 --tls-ca=/tls/ca.crt"
    inside = f"kubectl exec {wait('a coordinator', run.leader)} --"
    assert namespace.shell(f"{inside} {call}").startswith("finished")
    assert "wrong or missing token" in namespace.shell(f"! {inside} env OCDL_TOKEN=x {call} 2>&1")
    expected = local(tmp_path / "local", samples=100, **SMALL)
    assert store.read(f"{run.folder}/dictionary.npy") == expected


@pytest.mark.slow
def test_an_overlay_for_0_2_works_for_a_user_whose_rights_end_at_the_namespace(
    namespace, store, tmp_path
):
    """It replaces the ConfigMap, and arguments by their positions."""
    folder = f"runs/{namespace.name}"
    literals = ["DATA=s3://images/samples", f"OCDL_OUT=s3://images/{folder}"]

    def replace(job, position, word):
        path = f"/spec/template/spec/containers/0/args/{position}"
        steps = [{"op": "replace", "path": path, "value": word}]
        return patch(job, {}) | {"patch": yaml.safe_dump(steps)}

    patches = [sized("coordinator"), sized("worker"), replace("coordinator", 6, "--samples=9")]
    patches += [replace("worker", 1, "--coordinator=http://ocdl-coordinator:7070")]
    settings = [{"name": "ocdl", "behavior": "replace", "literals": literals}]
    overlay = {"resources": ["../base"], "configMapGenerator": settings, "patches": patches}
    namespace.kubectl("create", "rolebinding", "user", "--clusterrole=edit", "--user=user")
    namespace.kubectl("--as=user", "apply", "-k", namespace.write_overlay("old", overlay))
    assert [namespace.ending(f"ocdl-{job}") for job in ("worker", "coordinator")] == [
        "Complete"
    ] * 2
    assert store.read(f"{folder}/dictionary.npy") == local(tmp_path / "local", samples=9)
