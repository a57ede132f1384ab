"""The rendered Kubernetes manifests, without a cluster. tests/kubernetes runs them on one."""

import shutil

import kubernetes_validate
import pytest
import yaml
from harness import ROOT, ocdl, run

EVERYTHING = {
    "resources": ["../base", "../encode"],
    "components": ["../priority", "../coordinator-first", "../tls"],
}


@pytest.fixture
def render(tmp_path):
    shutil.copytree(ROOT / "deploy/kubernetes", tmp_path, dirs_exist_ok=True)

    def render(overlay):
        (tmp_path / "own").mkdir(exist_ok=True)
        (tmp_path / "own/kustomization.yaml").write_text(yaml.safe_dump(overlay))
        return list(yaml.safe_load_all(run("kubectl", "kustomize", tmp_path / "own")))

    return render


def of_kind(objects, kind):
    return [item for item in objects if item["kind"] == kind]


def container(job):
    return job["spec"]["template"]["spec"]["containers"][0]


@pytest.mark.parametrize("overlay", [EVERYTHING, {"resources": ["../demo"]}])
@pytest.mark.parametrize("version", ["1.33", "1.36"])
def test_manifests_satisfy_the_schemas_strictly(render, overlay, version):
    objects = render(overlay)
    assert {item["kind"] for item in objects} >= {"Job", "Service", "ConfigMap", "NetworkPolicy"}
    for item in objects:
        assert kubernetes_validate.validate(item, version, strict=True) == version


def test_a_suffix_reaches_every_mention_of_a_job_or_service(render):
    text = yaml.safe_dump(render(EVERYTHING | {"nameSuffix": "-a"}))
    unchanged = [
        line.strip() for line in text.splitlines() if line.endswith(("-worker", "-coordinator"))
    ]
    assert unchanged == ["priorityClassName: ocdl-coordinator"]


def test_every_job_expires_says_why_it_failed_and_sets_only_variables_that_exist(render):
    objects = render(EVERYTHING)
    names = [name for item in of_kind(objects, "ConfigMap") for name in item["data"]]
    assert len(jobs := of_kind(objects, "Job")) == 3
    for job in jobs:
        assert job["spec"]["ttlSecondsAfterFinished"] > 0
        assert container(job)["terminationMessagePolicy"] == "FallbackToLogsOnError"
        names += [variable["name"] for variable in container(job)["env"]]
    known = "".join(ocdl(command, "--help") for command in ("coordinator", "worker", "encode"))
    for name in names:
        flag = "--" + name.removeprefix("OCDL_").removeprefix("DEFAULT_").lower().replace("_", "-")
        assert not name.startswith("OCDL_") or flag in known.split() or name in known


def test_arguments_stand_where_overlays_for_0_2_expect_them(render):
    arguments = [container(job)["args"] for job in of_kind(render(EVERYTHING), "Job")]
    assert [" ".join(word.split("=")[0] for word in words) for words in arguments] == [
        "coordinator $(DATA) --listen --http --health-listen --linger --wait-for-workers",
        "encode $(DICT) $(DATA) --shard --memory",
        "worker --coordinator --memory",
    ]


def test_arguments_that_users_may_want_to_change_only_repeat_a_default(render):
    for spec in map(container, of_kind(render(EVERYTHING), "Job")):
        variables = {variable["name"]: variable.get("value") for variable in spec["env"]}
        for flag, value in (word.split("=") for word in spec["args"] if "=" in word):
            if flag not in ("--listen", "--http", "--health-listen", "--shard"):
                assert variables["OCDL_DEFAULT_" + flag[2:].upper().replace("-", "_")] == value


def test_the_number_of_shards_follows_completions(render):
    change = [{"op": "replace", "path": "/spec/completions", "value": 20}]
    patches = [{"target": {"kind": "Job"}, "patch": yaml.safe_dump(change)}]
    changed = {"patches": patches, "transformers": ["../encode/shards"]}
    for overlay, shards in (({}, 8), (changed, 20)):
        (job,) = of_kind(render({"resources": ["../encode"]} | overlay), "Job")
        assert job["spec"]["completions"] == shards
        assert f"--shard=$(INDEX)/{shards}" in container(job)["args"]


def test_no_exit_code_of_one_pod_ends_the_pods_beside_it(render):
    jobs = [job for job in of_kind(render(EVERYTHING), "Job") if job["spec"]["parallelism"] > 1]
    assert len(jobs) == 2
    for job in jobs:
        actions = {rule["action"] for rule in job["spec"]["podFailurePolicy"]["rules"]}
        assert actions == {"Ignore", "FailIndex"} and "maxFailedIndexes" not in job["spec"]


def test_workers_wait_for_their_coordinator_as_long_as_it_waits_for_them(render):
    specs = map(container, of_kind(render({"resources": ["../base"]}), "Job"))
    values = {variable["name"]: variable.get("value") for spec in specs for variable in spec["env"]}
    assert values["OCDL_DEFAULT_GIVE_UP_AFTER"] == values["OCDL_DEFAULT_WAIT_FOR_WORKERS"]
