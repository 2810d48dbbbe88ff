"""LayerAkira's authentication: a signed challenge gets a JWT, and a JWT a listen key. Both expire."""

import asyncio
import base64
import secrets
import time

import msgspec
from aiohttp import web

from .venue import EventLog
from .web import MALFORMED_REQUEST_ERRORS, http_error, json_reply

ACCOUNT = "0x51a1ed0acc0"
PRIVATE_KEY = "0x51a1ed5ec2e7"
SIGNER = "0x4c6f9bf9596a48582bf9bacb7bf490cc193d105d124826971a7a2f3ea5f35b2"  # the public key of PRIVATE_KEY
JWT = "simulated-jwt"  # for a client that brings its own; it lasts until `expire_jwt`
MAX_OPEN_CHALLENGES = 1_000


def sign_in_hash(account: int, challenge: int, chain: str = "SN_MAIN") -> int:
    """The SNIP-12 revision 0 hash that a client signs. The first call imports starknet-py, which is slow."""
    from starknet_py.cairo.felt import encode_shortstring
    from starknet_py.hash.selector import get_selector_from_name
    from starknet_py.hash.utils import compute_hash_on_elements

    def struct_hash(definition: str, *members: str | int) -> int:
        felts = [encode_shortstring(one) if isinstance(one, str) else one for one in members]
        return compute_hash_on_elements([get_selector_from_name(definition), *felts])

    domain = struct_hash(
        "StarkNetDomain(name:felt,version:felt,chainId:felt)", "LayerAkira Exchange", "0.0.1", chain
    )
    message = struct_hash(
        "Message(welcome:string,to:string,exchange:string)",
        "Sign in to LayerAkira",
        "\tChallenge:",
        challenge,
    )
    return compute_hash_on_elements([encode_shortstring("StarkNet Message"), domain, account, message])


def _is_valid_signature(challenge: int, signature: list[int], chain: str) -> bool:
    from starknet_py.hash.utils import verify_message_signature

    try:
        return verify_message_signature(
            sign_in_hash(int(ACCOUNT, 16), challenge, chain), signature, int(SIGNER, 16)
        )
    except (ValueError, OverflowError):  # not even a signature
        return False


def same_address(given: str | None, expected: str) -> bool:
    try:
        return int(given or "", 16) == int(expected, 16)
    except ValueError:
        return False


class AuthServer:
    def __init__(self) -> None:
        self.chain = "SN_MAIN"
        self.jwt_seconds = 24 * 3600.0
        self.listen_key_seconds = 1800.0
        self.sign_ins = EventLog()
        self.renewals = EventLog()  # each time that a listen key was issued or prolonged
        self.jwts = {JWT: float("inf")}  # with their expiry, on the monotonic clock
        self.listen_key = ""
        self.listen_key_expiry = 0.0
        self._challenges: list[int] = []

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/sign/request_sign_data", self._issue_challenge),
            web.post("/sign/auth", self._authenticate),
            web.get("/user/listen_key", self._issue_listen_key),
        ]

    def require_jwt(self, request: web.Request) -> None:
        if self.jwts.get(request.headers.get("Authorization", ""), 0) <= time.monotonic():
            raise http_error(web.HTTPUnauthorized, "Invalid or expired JWT")

    def is_valid_listen_key(self, key: str | None) -> bool:
        return key == self.listen_key and time.monotonic() < self.listen_key_expiry

    async def _issue_challenge(self, request: web.Request) -> web.Response:
        query = request.query
        if not (same_address(query.get("user"), SIGNER) and same_address(query.get("account"), ACCOUNT)):
            raise http_error(web.HTTPUnauthorized, "Unknown signer or account")
        self._challenges.append(secrets.randbits(48))
        del self._challenges[:-MAX_OPEN_CHALLENGES]
        return json_reply({"result": self._challenges[-1]})

    async def _authenticate(self, request: web.Request) -> web.Response:
        try:
            body = await request.json()
            challenge = int(str(body["msg"]), 0)
            signature = [int(part, 16) for part in body["signature"]]
        except MALFORMED_REQUEST_ERRORS:
            raise http_error(web.HTTPBadRequest, "Invalid request") from None
        if challenge not in self._challenges:
            raise http_error(web.HTTPUnauthorized, "Unknown challenge")
        self._challenges.remove(challenge)
        if not await asyncio.to_thread(_is_valid_signature, challenge, signature, self.chain):
            raise http_error(web.HTTPUnauthorized, "Invalid signature")
        now = time.monotonic()
        jwt = _new_jwt(time.time() + self.jwt_seconds)
        self.jwts = {old: expiry for old, expiry in self.jwts.items() if expiry > now}
        self.jwts[jwt] = now + self.jwt_seconds
        self.sign_ins.record()
        return json_reply({"result": jwt})

    async def _issue_listen_key(self, request: web.Request) -> web.Response:
        self.require_jwt(request)
        prolonged = self.is_valid_listen_key(self.listen_key)
        if not prolonged:
            self.listen_key = secrets.token_hex(16)
        self.listen_key_expiry = time.monotonic() + self.listen_key_seconds
        self.renewals.record("prolonged" if prolonged else "issued")
        return json_reply({"result": self.listen_key})


def _new_jwt(expiry: float) -> str:
    claims = msgspec.json.encode({"sub": ACCOUNT, "exp": int(expiry)})
    parts = (b'{"alg":"HS256","typ":"JWT"}', claims, secrets.token_bytes(32))
    return ".".join(base64.urlsafe_b64encode(part).rstrip(b"=").decode() for part in parts)
