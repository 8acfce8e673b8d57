"""The manifests as kustomize renders them: their schemas, and what no schema can see."""

import os
import shutil

import pytest
import yaml

from eccstream_service import config
from tests.deploy.tools import DEPLOY, MONITORING, need, output, read_yaml, write_yaml
from tests.net.peers import refusing

OLDEST_KUBERNETES, NEWEST_KUBERNETES = "1.29", "1.37"
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text().replace("# - ", "- "))


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    """With the resources that are offered in a comment too."""
    deploy = shutil.copytree(DEPLOY, tmp_path_factory.mktemp("kustomize") / "deploy")
    write_yaml(deploy / "kustomization.yaml", KUSTOMIZATION)
    # Some builds of kubectl ask a cluster for its version first. Keep them from any real one.
    with refusing() as port:
        no_cluster = {"KUBECONFIG": os.devnull, "KUBERNETES_MASTER": f"http://127.0.0.1:{port}"}
        return output(need("kubectl"), "kustomize", deploy, env=os.environ | no_cluster)


@pytest.fixture(scope="module")
def resources(rendered):
    return {(r["kind"], r["metadata"]["name"]): r for r in yaml.safe_load_all(rendered)}


@pytest.fixture(scope="module")
def specs(resources):
    return {key: resource.get("spec") for key, resource in resources.items()}


@pytest.fixture(scope="module")
def templates(specs):
    return {
        "eccstream": specs["Deployment", "eccstream"]["template"],
        "eccstream-guard": specs["Deployment", "eccstream-guard"]["template"],
        "eccstream-scrub": specs["CronJob", "eccstream-scrub"]["jobTemplate"]["spec"]["template"],
    }


@pytest.fixture
def pod(templates):
    return templates["eccstream"]["spec"]


@pytest.fixture
def daemon(resources, pod, tmp_path, monkeypatch):
    """The configuration that the daemon would read in its pod."""
    [volume] = pod["volumes"]
    path = tmp_path / "eccstreamd.toml"
    path.write_text(resources["ConfigMap", volume["configMap"]["name"]]["data"][path.name])
    for variable in pod["containers"][0]["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    return config.from_file(path, {})


@pytest.mark.parametrize("version", [OLDEST_KUBERNETES, NEWEST_KUBERNETES])
def test_every_resource_fits_its_schema(rendered, resources, version):
    report = output(need("kubernetes-validate"), "--strict", "-k", version, "-", stdin=rendered)
    # A kind without a schema is only a warning, so count the passes.
    assert report.count(" passed ") == len(resources), report


def test_every_manifest_is_rendered():
    listed = KUSTOMIZATION["resources"]
    assert {DEPLOY / name for name in listed} == set((DEPLOY / "kubernetes").iterdir())


def test_selectors_find_their_pods(specs, templates):
    daemon_labels = templates["eccstream"]["metadata"]["labels"]
    for name in ("eccstream", "eccstream-metrics"):
        assert specs["Service", name]["selector"] == daemon_labels
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert specs[kind, "eccstream"]["selector"]["matchLabels"] == daemon_labels
    for name, template in templates.items():
        policy = specs["NetworkPolicy", name]
        assert policy["podSelector"]["matchLabels"] == template["metadata"]["labels"]
    target = specs["HorizontalPodAutoscaler", "eccstream"]["scaleTargetRef"]
    assert "replicas" not in specs[target["kind"], target["name"]]


def test_every_port_is_declared_served_and_admitted(specs, pod, daemon):
    ports = {listener.name: listener.listen.port for listener in daemon.listeners}
    ports["metrics"] = daemon.metrics.port
    assert {p["name"]: p["containerPort"] for p in pod["containers"][0]["ports"]} == ports
    served = [p for (kind, _), spec in specs.items() if kind == "Service" for p in spec["ports"]]
    assert {p["targetPort"]: p["port"] for p in served} == ports
    rules = specs["NetworkPolicy", "eccstream"]["ingress"]
    assert {p["port"] for rule in rules for p in rule["ports"]} == ports.keys()


def test_prometheus_looks_up_each_pod(specs, daemon):
    [job] = read_yaml(MONITORING / "prometheus-kubernetes.yml")["scrape_configs"]
    [lookup] = job["dns_sd_configs"]
    for name in lookup["names"]:
        assert specs["Service", name.partition(".")[0]]["clusterIP"] == "None"
    assert lookup["port"] == daemon.metrics.port


def test_the_grace_period_outlasts_the_drain(pod, daemon):
    _sleep, pause = pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    assert pod["terminationGracePeriodSeconds"] >= int(pause) + daemon.drain_timeout + 5


def test_one_guard_at_a_time_serves_its_page_and_has_time_to_stop(specs, templates, monkeypatch):
    deployment, pod = specs["Deployment", "eccstream-guard"], templates["eccstream-guard"]["spec"]
    [container] = pod["containers"]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    _command, folder = container["args"]
    daemon = config.for_folders([folder], {})
    assert (deployment["replicas"], deployment["strategy"]["type"]) == (1, "Recreate")
    assert folder in [mount["mountPath"] for mount in container["volumeMounts"]]
    assert [port["containerPort"] for port in container["ports"]] == [daemon.metrics.port]
    assert specs["Service", "eccstream-guard"]["selector"] == deployment["selector"]["matchLabels"]
    assert pod["terminationGracePeriodSeconds"] >= daemon.drain_timeout + 5


def test_pods_are_restricted(templates):
    for template in templates.values():
        [container] = template["spec"]["containers"]
        context = template["spec"]["securityContext"] | container["securityContext"]
        assert context["runAsNonRoot"] and context["readOnlyRootFilesystem"]
        assert context["allowPrivilegeEscalation"] is False
        assert context["capabilities"] == {"drop": ["ALL"]}
        assert context["seccompProfile"] == {"type": "RuntimeDefault"}
