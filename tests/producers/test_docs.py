"""Runs the examples in the two pages about feeds."""

import json
import re
import sys
import threading
import tomllib
from pathlib import Path
from types import ModuleType

import pytest
from msgspec.structs import fields
from websockets.sync.server import serve

from depthline.kafka import topics
from depthline.processors.decoders.registry import DECODERS
from depthline.processors.session import Session
from depthline.producers.registry import FEEDS, feed_settings
from depthline.records import avro
from depthline.records.record import Source

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_every_example_config_is_valid(monkeypatch):
    for variable in ("HYDROMANCER_API_KEY", "QUICKNODE_TOKEN", "LAYERAKIRA_PRIVATE_KEY"):
        monkeypatch.setenv(variable, "0xabcdef987")
    examples = [
        feed for block in blocks("feeds.md", "toml") for feed in tomllib.loads(block)["feeds"].items()
    ]
    assert {feed_settings(*feed).type for feed in examples} == FEEDS.keys() - {"quicknode-l4-book"}


def test_every_setting_is_documented_and_no_other():
    documented = set(re.findall(r"^\| `([\w-]+)` \|", (DOCS / "feeds.md").read_text(encoding="utf-8"), re.M))
    settings = {field.name for kind in FEEDS.values() for field in fields(kind.Settings)}
    assert documented == settings | FEEDS.keys()


@pytest.fixture
def acme(monkeypatch):
    """Registers the page's two files, and serves its messages. Gives the feed's table."""
    for package, registry, code in zip(
        ("producers.feeds", "processors.decoders"),
        (FEEDS, DECODERS),
        blocks("adding-a-feed.md", "python"),
        strict=True,
    ):
        module = ModuleType(f"depthline.{package}.acme")
        module.__package__ = f"depthline.{package}"
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(code, vars(module))
        monkeypatch.setitem(registry, "acme", module.Acme)
    request, snapshot, update, _ = (line[3:] for line in blocks("adding-a-feed.md", "text")[0].splitlines())

    def answer(socket):
        for message in socket:
            if json.loads(message) == json.loads(request):
                socket.send(snapshot)
                socket.send(update)

    with serve(answer, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever).start()
        yield {"type": "acme", "symbols": ["BTC"], "url": f"ws://127.0.0.1:{server.socket.getsockname()[1]}"}


def test_the_example_feed_gives_a_live_book(acme, rig):
    rig.start({"acme": acme})
    rig.until(lambda: rig.latest("acme").frames(b"update"))
    session = Session.new(Source("acme", "acme"))
    for record in rig.latest("acme"):
        session.process(record)
    messages, _ = session.out.take()
    tops = [avro.current(topic).read(body) for topic, _, body in messages if topic == topics.TOP_OF_BOOK]
    assert [(top["status"], top["bid"] and top["bid"]["size"]) for top in tops] == [
        ("syncing", None),
        ("live", 2),
        ("live", 3),
    ]
