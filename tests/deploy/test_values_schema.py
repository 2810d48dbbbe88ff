import json

import pytest
from msgspec.structs import fields

from depthline.config.secrets import Secret
from depthline.config.settings import ClickHouseSettings, KafkaSettings
from depthline.producers.registry import FEEDS
from tools import values_schema

from .chart import CHART, load_yaml, render
from .tools import ToolError


def feed(**settings):
    return {"config": {"feeds": {"hl": settings}}}


def test_the_schema_follows_the_settings():
    written = json.loads(values_schema.PATH.read_text())
    assert written == values_schema.schema(), "run: make values-schema"


def test_values_yaml_shows_every_key():
    (values,) = load_yaml((CHART / "values.yaml").read_text())
    assert {*values, "global"} == set(values_schema.schema()["properties"])


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"procesor": {}}, "procesor"),
        ({"sink": {"replica": 2}}, "replica"),
        ({"sink": {"resources": {"limit": {}}}}, "limit"),
        ({"secrets": {"A": {"name": "a"}}}, "key"),
        ({"config": {"kafka": {"bootstrap_server": "a"}}}, "bootstrap_server"),
        ({"config": {"kafka": {"sasl_mechanism": "SCRAM"}}}, "sasl_mechanism"),
        ({"config": {"feeds": {"a.b": {"type": "hyperliquid"}}}}, "a.b"),
        ({"config": {"feeds": {"new": {"type": "hydromancer-l2"}}}}, "token"),
        (feed(symbol=["BTC"]), "symbol"),
        (feed(type="hydromancer"), "hydromancer-l2"),
        (feed(market="spot"), "market"),  # another type's setting
        (feed(symbols=[False]), "symbols"),  # what YAML makes of an unquoted NO
    ],
)
def test_a_mistake_is_refused_by_name(values, named):
    with pytest.raises(ToolError, match=rf"(?s)schema.*\b{named}\b"):
        render("managed", values)


def secrets_in_the_open():
    """For each secret setting, values that spell it out."""
    tables = [("kafka", KafkaSettings, None), ("clickhouse", ClickHouseSettings, None)]
    tables += [(name, connection.Settings, {"type": name}) for name, connection in FEEDS.items()]
    for name, kind, of_feed in tables:
        required = {field.name: "${KAFKA_PASSWORD}" for field in fields(kind) if field.required}
        for key in (field.name for field in fields(kind) if field.type is Secret):
            table = required | (of_feed or {}) | {key: "hunter2"}
            config = {"feeds": {name: table}} if of_feed else {name: table}
            yield pytest.param({"config": config}, f"{name}.{key}", id=f"{name}.{key}")


@pytest.mark.parametrize(("values", "named"), list(secrets_in_the_open()))
def test_a_secret_in_the_values_is_refused_and_not_repeated(values, named):
    with pytest.raises(ToolError, match=f"{named} would end up in a ConfigMap") as refusal:
        render("managed", values)
    assert "hunter2" not in str(refusal.value)
