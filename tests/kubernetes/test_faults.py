"""Evictions, a full node, and runs that cannot work."""

import json

import pytest
from cluster import SMALL, Run, local, patch, sized, wait

ENDLESS = {"samples": "1e6", "patches": [sized("worker", limit="50m")]} | SMALL


def scale(run, count):
    workers = {"spec": {"parallelism": count, "completions": count}}
    run.namespace.kubectl("patch", "job", run.workers, "-p", json.dumps(workers))
    run.with_workers(count)


def test_the_bytes_are_the_same_through_scaling_and_evictions(namespace, store, tmp_path):
    run = Run(namespace, **ENDLESS).apply()
    run.with_workers(3)
    run.do("patch job ocdl-worker-first")
    run.with_workers(5)
    scale(run, 2)
    first, last = namespace.pods(run.workers, "Running")
    namespace.evict(first)
    with pytest.raises(AssertionError, match="disruption budget"):
        namespace.evict(last)
    for _ in range(3):
        run.evict_coordinator()
    run.with_workers(2)
    assert last in namespace.pods(run.workers, "Running")

    run.do("delete -k deploy/kubernetes/first")
    done = json.loads(store.read(f"{run.folder}/run.json"))["samples"]
    assert done > 0
    run = Run(namespace, samples=done + 50, **SMALL).apply()
    assert run.endings() == ["Complete", "Complete"]
    assert f"at {done} samples" in namespace.kubectl("logs", f"job/{run.coordinator}")
    expected = local(tmp_path / "local", samples=done + 50, **SMALL)
    assert store.read(f"{run.folder}/dictionary.npy") == expected


def test_a_worker_that_is_refused_leaves_the_others_at_work(namespace):
    script = '[ "$JOB_COMPLETION_INDEX" != 0 ] || OCDL_TOKEN=wrong; exec ocdl "$@"'
    odd = patch("worker", {"template/spec/containers/0/command": ["sh", "-c", script, "sh"]})
    run = Run(namespace, **ENDLESS | {"patches": [*ENDLESS["patches"], odd]}).apply()
    (pod,) = wait("a refusal", lambda: namespace.pods(run.workers, "Failed")).values()
    assert pod["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"] == 2
    wait("the verdict", lambda: namespace.get("job", run.workers)["status"].get("failedIndexes"))
    run.with_workers(2)
    assert not namespace.get("job", run.workers)["status"].get("conditions")


def test_a_wrong_setting_and_a_hopeless_corpus_end_both_jobs_and_are_shown(
    namespace, store, tmp_path
):
    (junk := tmp_path / "junk").mkdir()
    for number in range(4):
        (junk / f"{number}.png").write_text("no image")
    store.load(junk)
    # Only the coordinator's word can end these workers in time.
    patient = {"give_up_after": "1h", "linger": "20s"}
    wrong = Run(namespace, "wrong", filters=0, **patient).apply()
    hopeless = Run(namespace, "hopeless", data="s3://images/junk", **patient).apply()
    for run, reason in ((wrong, "--filters"), (hopeless, "most images are unusable")):
        assert run.endings() == ["Failed", "Failed"]
        assert len(namespace.pods(run.coordinator)) == 1
        assert reason in run.do("describe pods").split("Message:")[1].split("Exit Code")[0]


@pytest.mark.slow
def test_the_same_workers_sit_out_a_dozen_evictions_and_three_crashes(namespace):
    run = Run(namespace, **ENDLESS).apply()
    run.with_workers(3)
    workers = set(namespace.pods(run.workers))
    for _ in range(12):
        run.evict_coordinator()
    for _ in range(3):
        # Process 1 cannot be killed from its own pod, but exit code 129 counts as a crash too.
        namespace.kubectl("exec", crashed := run.leader(), "--", "sh", "-c", "kill -HUP 1")
        wait("a coordinator after a crash", lambda old=crashed: run.leader() not in (None, old))
    run.with_workers(3)
    assert set(namespace.pods(run.workers)) == workers


@pytest.mark.slow
def test_workers_wait_for_a_coordinator_that_is_not_ready_until_it_gives_up(namespace):
    # This store never answers, and the run is never open.
    dead = {"name": "AWS_ENDPOINT_URL", "value": "http://127.0.0.1:1"}
    patches = [patch("coordinator", {"template/spec/containers/0/env/-": dead})]
    run = Run(namespace, patches=patches, store_timeout="60s", give_up_after="20s").apply()

    def has_failed():
        assert not run.leader()
        return namespace.pods(run.coordinator, "Failed")

    (pod,) = wait("the coordinator to give up", has_failed, 200).values()
    assert pod["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"] == 1
    assert run.endings() == ["Failed", "Failed"]
    workers = namespace.kubectl("describe", "pods", "-l", f"job-name={run.workers}")
    assert "the run has failed" in workers and "--give-up-after" not in workers


@pytest.mark.slow
def test_workers_end_by_themselves_when_the_coordinators_job_is_deleted(namespace):
    run = Run(namespace, give_up_after="1m", **ENDLESS).apply()
    run.with_workers(3)
    namespace.kubectl("delete", "job", run.coordinator)
    assert namespace.ending(run.workers, 600) == "Failed"
    assert len(namespace.pods(run.workers)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("component", ["../priority", "../coordinator-first"])
def test_an_evicted_coordinator_finds_room_on_a_full_node(namespace, component):
    """The node has the memory for three of the four pods."""
    node = namespace.get("nodes")["items"][-1]
    kibibytes = int(node["status"]["allocatable"]["memory"].removesuffix("Ki"))
    crowding = {
        "template/spec/nodeSelector": {"kubernetes.io/hostname": node["metadata"]["name"]},
        "template/spec/containers/0/resources/requests/memory": f"{kibibytes * 26 // 100}Ki",
    }
    patches = [*ENDLESS["patches"], patch("coordinator", crowding), patch("worker", crowding)]
    run = Run(namespace, components=[component], **ENDLESS | {"patches": patches}).apply()
    for _ in range(3):
        run.with_workers(2)
        wait("a Pending worker", lambda: namespace.pods(run.workers, "Pending"))
        run.evict_coordinator()
    run.with_workers(2)
