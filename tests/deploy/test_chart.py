import base64
import tomllib

import pytest
import yaml

from tests.deploy.tools import DEPLOY, KEYS, SECONDS_TO_STOP, check, output, run
from tests.support import bidlift

CHART = DEPLOY / "helm" / "bidlift"
EXAMPLE = ("--values", CHART / "example.yaml")
EVERYTHING = {
    "server": {
        "drain_seconds": 30.5,
        "log_archive_seconds": 60,
        "exploration": False,
        "rates": {"EUR": 1.1},
        "admin_token": 'a"quoted"<token>\\of-some-length',
    },
    "files": {"assignment.csv": "geo,group\n"},
    "storage": {"className": "fast"},
    "service": {"type": "LoadBalancer", "annotations": {"a": "b"}},
    "serviceAccountName": "bidder",
    "imagePullSecrets": [{"name": "registry"}],
    "podAnnotations": {"a": "b"},
    "nodeSelector": {"pool": "bidders"},
    "tolerations": [{"key": "bidders", "operator": "Exists"}],
    "jobs": {"retrain": {"args": ["--jobs", 2]}},
}


def template(values=None):
    return output("helm", "template", "ads", CHART, *EXAMPLE, "--values", "-", stdin=yaml.dump(values or {}))


def objects(kind, values=None):
    return [one for one in yaml.safe_load_all(template(values)) if one and one["kind"] == kind]


def bidder_toml(values=None):
    (secret,) = objects("Secret", values)
    return base64.b64decode(secret["data"]["bidder.toml"]).decode()


def test_lint():
    output("helm", "lint", "--strict", CHART, *EXAMPLE)


@pytest.mark.parametrize(("values", "version"), [({}, "1.27"), (EVERYTHING, "1.37")])
def test_the_objects_fit_kubernetes_schemas(values, version, tmp_path):
    (path := tmp_path / "all.yaml").write_text(template(values))
    report = output("kubernetes-validate", "--strict", "--kubernetes-version", version, path)
    assert report.count(" passed ") == 8


@pytest.mark.parametrize("values", [{}, EVERYTHING])
def test_the_bidder_accepts_its_file(values, tmp_path):
    text = bidder_toml(values)
    assert values.get("server", {}).items() <= tomllib.loads(text)["server"].items()
    archive = {
        "AWS_ACCESS_KEY_ID": "a",
        "AWS_SECRET_ACCESS_KEY": "b",
        "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
    }
    assert check(text, tmp_path, KEYS | archive)["accepted"]


@pytest.mark.parametrize("drain", [0, 15, 30.5])
def test_a_pod_has_time_to_stop(drain):
    (bidder,) = objects("StatefulSet", {"server": {"drain_seconds": drain}})
    assert bidder["spec"]["template"]["spec"]["terminationGracePeriodSeconds"] >= drain + SECONDS_TO_STOP


def test_only_server_settings_restart_the_pods():
    assert objects("StatefulSet", {"settings": "# Other campaigns"}) == objects("StatefulSet")
    assert objects("StatefulSet", {"server": {"workers": 3}}) != objects("StatefulSet")


def test_the_jobs_share_their_locks():
    state = tomllib.loads(bidder_toml())["server"]["state"]
    pods = [job["spec"]["jobTemplate"]["spec"]["template"] for job in objects("CronJob", EVERYTHING)]
    assert len(pods) == 2
    for pod in pods:
        (container,) = pod["spec"]["containers"]
        (mount,) = (one["name"] for one in container["volumeMounts"] if one["mountPath"] == state)
        assert {"name": mount, "persistentVolumeClaim": {"claimName": "ads-jobs"}} in pod["spec"]["volumes"]
        (near,) = pod["spec"]["affinity"]["podAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
        assert all(near["labelSelector"]["matchLabels"] == other["metadata"]["labels"] for other in pods)
        assert bidlift(*container["args"], "--help").code == 0


def test_without_jobs_no_archive_is_needed():
    off = {"enabled": False}
    values = {"server": {"log_archive": None}, "jobs": {"retrain": off, "recalibrate": off}}
    assert objects("CronJob", values) == objects("PersistentVolumeClaim", values) == []


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("server.store=", "each pod would spend the whole budget"),
        ("server.public_url=", "server.public_url"),
        ("server.log_archive=", "server.log_archive"),
        ("server.state=/data", "which the chart sets"),
        ("secret=", "BIDLIFT_SIGNING_KEY"),
        ("jobs.retrain.image=", "--target train"),
        ("settings=[server]", "Move the [server] section"),
    ],
)
def test_a_mistake_is_named(setting, advice):
    done = run("helm", "template", CHART, *EXAMPLE, "--set", setting)
    assert done.returncode
    assert advice in done.stderr
