import tomllib

import pytest

from depthline import cli
from depthline.config import parser
from depthline.producers.config import Config

from .chart import CHART, EXAMPLES, container, load_yaml, mounted, render, secrets_of, selects
from .tools import ROOT, ToolError, run

every_example = pytest.mark.parametrize("example", EXAMPLES)
SERVERS = ROOT / "helm" / "examples" / "servers"
HYPERLIQUID = {"type": "hyperliquid", "symbols": ["BTC"]}


@pytest.mark.parametrize("example", [None, *EXAMPLES])
def test_lint_passes(example):
    files = ["-f", EXAMPLES[example]] if example else []
    assert "0 chart(s) failed" in run("helm", "lint", "--strict", CHART, *files)


def test_the_chart_is_for_this_version():
    (chart,) = load_yaml((CHART / "Chart.yaml").read_text())
    assert chart["appVersion"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


@every_example
def test_each_pod_has_a_command_and_a_config_that_depthline_accepts(example, tmp_path, monkeypatch):
    release = render(example)
    for pod in release.pods.values():
        if not (text := release.config_text(pod)):
            continue
        parsed = cli._parse(container(pod)["args"])
        (path := tmp_path / "config.toml").write_text(text.replace("/etc/depthline/", f"{tmp_path}/"))
        for secret in filter(None, (source.get("secret") for source in mounted(pod))):
            (tmp_path / secret["items"][0]["path"]).write_text("from-a-secret")
        with monkeypatch.context() as environment:
            for variable in container(pod)["env"]:
                environment.setenv(variable["name"], variable.get("value", "from-a-secret"))
            settings = parser.load(path)
            if container(pod)["name"] == "producer":
                (feed,) = Config.of(settings, parsed.leg, parsed.feed).feeds.values()
                assert len(feed.legs) == 1


def test_a_feed_reaches_its_producer_just_as_it_was_written():
    symbols = ["@107", "xyz:TSLA", "PURR/USDC", 'q"uo\\te', "<é & 🚀>", "{{ .Values }}", "a\nb", "$${KEPT}"]
    feed = {"type": "hyperliquid", "symbols": symbols}
    tuning = {"batch_messages": 1_000_000, "flush_seconds": 0.25}
    release = render("managed", {"config": {"feeds": {"odd": feed}, "sink": tuning}})
    assert release.config("producer-odd")["feeds"] == {"odd": feed}
    assert repr(release.config("sink")["sink"]) == repr(tuning)


def test_a_feed_never_has_two_producers():
    producers = [item for name, item in render("trial").all("Deployment").items() if "producer" in name]
    assert len(producers) == 6
    assert all(item["spec"]["replicas"] == 1 for item in producers)
    assert all(item["spec"]["strategy"] == {"type": "Recreate"} for item in producers)


def test_each_leg_has_a_pod_with_its_own_secret_and_they_stop_one_at_a_time():
    release = render("merged")
    legs = [release.pods[f"producer-hl-{leg}"] for leg in ("hydro", "qn", "trades")]
    assert [*map(secrets_of, legs)] == [{"hydromancer-key"}, {"quicknode-token"}, set()]
    hooks = [container(pod).get("lifecycle", {}).get("preStop", {}).get("exec") for pod in legs]
    assert hooks == [None, {"command": ["sleep", "90"]}, {"command": ["sleep", "180"]}]
    assert [pod["spec"]["terminationGracePeriodSeconds"] for pod in legs] == [45, 135, 225]
    budget = release.all("PodDisruptionBudget")["depthline-producer-hl"]["spec"]["selector"]
    spread = legs[0]["spec"]["topologySpreadConstraints"][0]["labelSelector"]
    for selector in (budget, spread):
        assert [pod for pod in release.pods.values() if selects(selector["matchLabels"], pod)] == legs


def test_a_hyperliquid_producer_is_told_of_those_that_share_its_limits():
    testnet = HYPERLIQUID | {"url": "wss://testnet.example/ws"}
    release = render("merged", {"config": {"feeds": {"keyless": HYPERLIQUID, "testnet": testnet}}})
    leg = {"type": "hyperliquid", "symbols": ["BTC", "ETH"]}
    assert release.config("producer-keyless")["feeds"] == {"keyless": HYPERLIQUID, "hl": leg}
    assert release.config("producer-hl-trades")["feeds"]["keyless"] == HYPERLIQUID
    assert [*release.config("producer-hl-qn")["feeds"]] == ["hl"]
    assert [*release.config("producer-testnet")["feeds"]] == ["testnet"]


def test_a_leg_can_be_dropped_and_keeps_its_secret_out_of_the_config_map():
    def with_legs(**legs):
        return render("merged", {"config": {"feeds": {"hl": {"legs": legs}}}})

    assert [*with_legs(trades=None).config("producer-hl-qn")["feeds"]["hl"]["legs"]] == ["hydro", "qn"]
    with pytest.raises(ToolError, match=r"hl\.legs\.qn\.token would end up in a ConfigMap"):
        with_legs(qn={"token": "in-plain-text"})


def test_a_later_values_file_can_drop_a_feed():
    release = render("managed", {"config": {"feeds": {"hl": None}}})
    assert "producer-hl" not in release.pods
    assert release.config("processor")["feeds"] == {"hl-orders": {}}


def test_a_processor_learns_which_feeds_have_fills():
    assert render("trial").config("processor")["feeds"]["layerakira"] == {"fills": True}


def test_a_replay_in_a_sinks_pod_would_migrate_just_as_the_job_does():
    release = render("managed", {"config": {"clickhouse": {"retention_days": {"trades": 30}}}})
    assert release.config("sink")["clickhouse"] == release.config("migrate")["clickhouse"]


def test_a_pod_can_read_only_the_secrets_that_it_needs():
    kafka, clickhouse = {"kafka-password", "registry-password"}, {"clickhouse-password"}
    values = {
        "ui": {"enabled": True, "clickhouse": {"username": "reader", "password": "${READER}"}},
        "secrets": {"READER": {"name": "depthline", "key": "reader-password"}},
    }
    assert {name: secrets_of(pod) for name, pod in render("managed", values).pods.items()} == {
        "producer-hl": kafka | {"hydromancer-key"},
        "producer-hl-orders": kafka | {"quicknode-token"},
        "processor": kafka,
        "sink": kafka | clickhouse,
        "migrate": clickhouse,
        "ui": {"reader-password"},
        "test-servers": kafka | clickhouse,
        "test-books": clickhouse,
    }
    pods = render("strimzi-altinity").pods
    assert secrets_of(pods["processor"]) == {"ca.crt", "user.crt", "user.key"}
    assert secrets_of(pods["migrate"]) == {"password"}


@pytest.mark.parametrize(
    ("change", "restarted"),
    [
        ({"feeds": {"hl": {"symbols": ["DOGE"]}}}, set()),
        ({"feeds": {"new": HYPERLIQUID}}, {"producer-new", "processor"}),
        ({"processor": {"commit_seconds": 1}}, {"processor"}),
        ({"processor": {"silence_seconds": 0}}, {"producer-hl", "producer-hl-orders", "processor"}),
        ({"sink": {"flush_seconds": 5}}, {"sink"}),
        ({"clickhouse": {"retention_days": {"trades": 30}}}, {"sink", "migrate"}),
        ({"clickhouse": {"database": "other"}}, {"sink", "migrate"}),
        ({"kafka": {"username": "other"}}, {"producer-hl", "producer-hl-orders", "processor", "sink"}),
    ],
)
def test_a_change_restarts_only_the_pods_that_read_it_and_cannot_reload_it(change, restarted):
    before, after = render("managed").pods, render("managed", {"config": change}).pods
    assert {name for name in after if after[name] != before.get(name) and "test" not in name} == restarted


def test_a_producers_config_and_secret_file_are_mounted_so_that_the_kubelet_updates_them():
    values = {
        "config": {"feeds": {"hl": {"token": "${file:/etc/depthline/key}"}}},
        "secretFiles": {"key": {"name": "venues", "key": "rotated"}},
    }
    pod = render("managed", values).pods["producer-hl"]
    assert {"name": "venues", "items": [{"key": "rotated", "path": "key"}]} in [
        source.get("secret") for source in mounted(pod)
    ]
    assert not any("subPath" in mount for mount in container(pod)["volumeMounts"])


def test_a_secret_file_elsewhere_is_left_to_whatever_injects_it():
    pod = render("managed", {"config": {"feeds": {"hl": {"token": "${file:/vault/key}"}}}}).pods[
        "producer-hl"
    ]
    assert "hydromancer-key" not in secrets_of(pod)


def test_the_example_servers_are_pinned():
    kafka, *_ = load_yaml((SERVERS / "kafka.yaml").read_text())
    assert kafka["spec"]["kafka"]["version"].startswith("4.2.")
    tag = container(render("trial").pods["clickhouse"])["image"].partition(":")[2]
    assert tag.partition(".")[2] in ("3", "8"), "ClickHouse's LTS releases are those of March and August"
    for server in load_yaml((SERVERS / "clickhouse.yaml").read_text()):
        (template,) = server["spec"]["templates"]["podTemplates"]
        assert server["spec"]["defaults"]["templates"]["podTemplate"] == template["name"]
        assert container(template)["image"].endswith(f":{tag}")


def test_the_migration_waits_for_nothing_but_clickhouse_and_is_renamed_when_it_changes():
    ((name, job),) = render("trial").all("Job").items()
    assert "annotations" not in job["metadata"], "as a hook it would wait for, or hold up, the other pods"
    assert name not in render("trial", {"image": {"tag": "next"}}).all("Job")


def test_each_selector_finds_the_pods_that_it_is_meant_for():
    release = render("strimzi-altinity")

    def found(selector):
        return {name for name, pod in release.pods.items() if selects(selector, pod)}

    for kind in ("Deployment", "PodDisruptionBudget"):
        for name, item in release.all(kind).items():
            assert found(item["spec"]["selector"]["matchLabels"]) == {name.removeprefix("depthline-")}
    producers, services = {"producer-hl", "producer-sodex"}, release.all("Service")
    assert found(services["depthline"]["spec"]["selector"]) == producers | {"processor", "sink"}
    assert found(services["depthline-ui"]["spec"]["selector"]) == {"ui"}
    policies = release.all("NetworkPolicy")
    assert found(policies["depthline"]["spec"]["podSelector"]["matchLabels"]) == set(release.pods)
    assert found(policies["depthline-producer"]["spec"]["podSelector"]["matchLabels"]) == producers
    monitored = release.all("ServiceMonitor")["depthline"]["spec"]["selector"]["matchLabels"]
    assert [name for name, service in services.items() if selects(monitored, service)] == ["depthline"]


def test_helm_leaves_the_replicas_of_a_scaled_stage_to_keda():
    release = render("strimzi-altinity")
    targets = [item["spec"]["scaleTargetRef"]["name"] for item in release.all("ScaledObject").values()]
    assert targets == ["depthline-processor", "depthline-sink"]
    assert not any("replicas" in release.all("Deployment")[name]["spec"] for name in targets)


def test_a_feed_may_have_resources_of_its_own():
    pods = render("managed").pods
    usual, own = (container(pods[name])["resources"] for name in ("producer-hl", "producer-hl-orders"))
    assert own != usual
    assert own == usual | {"requests": usual["requests"] | {"cpu": "250m"}}


def test_depthline_pods_are_read_only_and_have_no_api_token():
    for name, pod in render("trial").pods.items():
        assert pod["spec"]["automountServiceAccountToken"] is False
        assert container(pod)["securityContext"].get("readOnlyRootFilesystem") or name in (
            "kafka",
            "clickhouse",
        )


@pytest.mark.parametrize(
    ("example", "values", "words"),
    [
        (None, {}, "there are no feeds"),
        (None, {"config": {"feeds": {"hl": HYPERLIQUID}}}, "config.clickhouse.url is missing"),
        ("managed", {"trial": {"enabled": True}}, "brings its own servers"),
        ("managed", {"config": {"kafka": {"password": "${OTHER}"}}}, "add secrets.OTHER"),
        ("managed", {"config": {"kafka": {"ca_file": "/etc/depthline/ca.pem"}}}, "add ca.pem to secretFiles"),
        ("managed", {"config": {"kafka": {"password": "${file:/etc/depthline/a}"}}}, "add a to secretFiles"),
        ("managed", {"config": {"kafka": {"password": "${file:relative}"}}}, "write ..file:/etc/depthline/"),
        ("managed", {"producer": {"feedResources": {"h1": {}}}}, "feedResources.h1 is not a feed"),
        ("managed", {"sink": {"autoscaling": {"enabled": True}}}, "set keda.prometheusAddress"),
        ("managed", {"prometheusRule": {"enabled": True}}, "set serviceMonitor.enabled"),
        ("managed", {"networkPolicy": {"enabled": True}}, "set networkPolicy.serverEgress"),
        ("trial", {"serviceMonitor": {"enabled": True}}, "set networkPolicy.metricsFrom"),
        ("strimzi-altinity", {"processor": {"replicas": 3}}, "processor.replicas must be from 1 to"),
    ],
)
def test_values_that_cannot_work_are_refused_with_the_remedy(example, values, words):
    with pytest.raises(ToolError, match=words):
        render(example, values)
