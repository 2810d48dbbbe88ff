import subprocess
import sys

import pytest

from depthline.producers.registry import feed_settings
from depthline.runtime.errors import DepthlineError

KEY = "planted-key"
HYDROMANCER = {"type": "hydromancer-l2", "token": KEY}
QUICKNODE = {"type": "quicknode-l4-updates", "token": KEY, "url": "node.example"}
SODEX = {"type": "sodex", "symbols": ["BTC-USD"]}
AKIRA = {"type": "layerakira", "symbols": ["ETH/USDC"], "account": "0x1", "private_key": "0xabcdef123"}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({}, "feeds.x.type is missing: choose from hydromancer-l2, "),
        ({"type": "sodx"}, "feeds.x.type: 'sodx' is not a choice. Did you mean sodex?"),
        ({"type": ["sodex"]}, "is not a choice"),
        ({**SODEX, "levl": 10}, "feeds.x.levl is not a setting. Did you mean level?"),
        ({**SODEX, "token": KEY}, "feeds.x.token is not a setting"),
        ({**SODEX, "level": 50}, "feeds.x.level: 50 is not a choice"),
        ({**SODEX, "symbols": "BTC-USD"}, "write a list"),
        ({**SODEX, "symbols": []}, "symbols is missing"),
        ({**SODEX, "symbols": ["A", "A"]}, "symbols has A twice"),
        ({**SODEX, "symbols": ["A, B"]}, "'A, B' is not a symbol"),
        ({**SODEX, "connections": 2}, "needs at least that many symbols"),
        ({**SODEX, "quiet_check_seconds": -1}, "feeds.x.quiet_check_seconds: "),
        ({**SODEX, "url": "wss://sodex.example/ws/spot"}, 'set market = "spot"'),
        ({**SODEX, "url": "https://sodex.example"}, "url must look like wss://HOST"),
        ({**SODEX, "url": "ws://[::1"}, "url must look like"),
        ({**SODEX, "rest_url": "http://sodex.example:port"}, "rest_url must look like"),
        ({**SODEX, "url": f"wss://me:{KEY}@sodex.example"}, "must not hold credentials"),
        ({"type": "hydromancer-l2"}, "feeds.x.token is missing"),
        ({**HYDROMANCER, "token": ""}, "token is empty"),
        ({**HYDROMANCER, "token": f"{KEY}\u200b"}, "copy it again"),
        ({**HYDROMANCER, "token": "${DEPTHLINE_NO_SUCH}"}, "export DEPTHLINE_NO_SUCH="),
        ({**HYDROMANCER, "symbols": ["BTC"], "market_types": ["spot"]}, "cannot be combined with symbols"),
        ({**HYDROMANCER, "market_types": ["*", "spot"]}, "must be the only entry"),
        ({**HYDROMANCER, "symbols": [f"C{n}" for n in range(10_001)]}, "limit of 10000 books"),
        ({**QUICKNODE, "url": f"https://node.example/{KEY}/"}, "the key goes in token"),
        ({**QUICKNODE, "compression": "zst"}, "Did you mean zstd?"),
        ({**QUICKNODE, "ca_file": __file__}, "cannot read PEM certificates"),
        ({**QUICKNODE, "type": "quicknode-l4-book"}, "symbols is missing"),
        ({**AKIRA, "symbols": ["ETH-USDC"]}, "as BASE/QUOTE"),
        ({**AKIRA, "private_key": KEY}, "private_key must be 0x and"),
        ({**AKIRA, "private_key": "0x" + "f" * 64}, "not a Starknet key"),
        ({**AKIRA, "private_key": "", "jwt": KEY}, "or else jwt and signer"),
        ({**AKIRA, "account": ""}, "account is missing"),
        ({"type": "hyperliquid", "symbols": [f"C{n}" for n in range(334)]}, "333 symbols"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_table_gives_one_line_without_the_secret(table, expected):
    with pytest.raises(DepthlineError, match=r"^feeds\.x[^\n]*$") as raised:
        feed_settings("x", table)
    assert expected in str(raised.value)
    assert KEY not in str(raised.value)


def test_addresses_default_to_the_vendors_and_rest_follows_the_websocket():
    def addresses(table):
        settings = feed_settings("x", table)
        return settings.websocket_url, settings.rest_base_url

    spot = addresses({**SODEX, "market": "spot"})
    assert spot == ("wss://mainnet-gw.sodex.dev/ws/spot", "https://mainnet-gw.sodex.dev")
    assert addresses({**HYDROMANCER, "url": "wss://test.example/ws"})[1] == "https://test.example"
    assert feed_settings("x", QUICKNODE).endpoint == "https://node.example:10000"


def test_the_stage_starts_without_importing_the_slow_libraries():
    slow = {"starknet_py", "grpc", "connectrpc", "aiohttp"}
    code = f"import sys, depthline.producers.stage; sys.exit(str({slow} & set(sys.modules) or '') or 0)"
    subprocess.run([sys.executable, "-c", code], check=True)
