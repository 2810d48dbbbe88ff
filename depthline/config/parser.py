"""Parses and validates the config file. Every error is a one-line DepthlineError."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec
from msgspec.structs import FieldInfo, fields

from depthline.runtime.errors import DepthlineError, suggestion

from .secrets import Secret, read_value
from .settings import FEED_NAME, Settings, Table

T = TypeVar("T", bound=Table)

_VARIABLE = r"(?P<name>[A-Za-z_][A-Za-z0-9_]*)(?::-(?P<default>[^}]*))?"
_FILE = r"file:(?P<path>(?:\$\{[^{}]*\}|[^{}\x00])+)"  # its path may hold a variable
_REFERENCE = re.compile(rf"\$(?P<escaped>\$?)\{{(?:{_VARIABLE}|{_FILE})\}}")


def load(path: Path | None) -> Settings:
    """The settings in a TOML file, or the defaults if `path` is None. Raises DepthlineError."""
    document = _read_toml(path) if path else {}
    declared = {field.name: field for field in fields(Settings)}
    _reject_unknown_keys(document, declared, "")
    feeds = document.pop("feeds", {})
    if not isinstance(feeds, dict) or not all(isinstance(table, dict) for table in feeds.values()):
        raise DepthlineError("feeds: give each feed a table with its name, such as [feeds.hl]")
    for name in feeds:
        if not FEED_NAME.fullmatch(name):
            raise DepthlineError(f"feeds.{name}: a feed's name is up to 63 letters, digits, - and _")
    tables: dict[str, Any] = {
        name: convert(table, declared[name].type, name) for name, table in document.items()
    }
    return Settings(feeds=feeds, **tables)


def convert(table: object, kind: type[T], where: str) -> T:
    """Expand `${VAR}` and `${file:PATH}` in one table and validate it against `kind`.

    `where` is the table's name in the file, for messages. Raises DepthlineError.
    """
    if not isinstance(table, dict):
        raise DepthlineError(f"{where} must be a table: write [{where}] above its keys")
    declared = {field.name: field for field in fields(kind)}
    _reject_unknown_keys(table, declared, f"{where}.")
    expanded = {key: _expand_setting(value, declared[key], f"{where}.{key}") for key, value in table.items()}
    for name, field in declared.items():
        if field.required and name not in table:
            raise DepthlineError(f"{where}.{name} is missing: add it under [{where}]")
    try:
        return msgspec.convert(expanded, kind, strict=False, dec_hook=_to_secret)
    except msgspec.ValidationError as error:
        raise DepthlineError(_describe_validation_error(str(error), declared, expanded, where)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell's > writes
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise DepthlineError(f"cannot read the config {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise DepthlineError(f"{path} is not UTF-8 at byte {error.start}: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise DepthlineError(
            f"{path} is not valid TOML: {error}{_non_ascii_hint(text, str(error))}"
        ) from None


def _non_ascii_hint(text: str, error: str) -> str:
    """Name the character at the error if it is not ASCII, such as a quote pasted from a web page."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = re.split(r"\r\n?|\n", text)[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    return "" if found.isascii() else f": retype the {unicodedata.name(found, 'character').lower()} there"


def _reject_unknown_keys(table: Mapping[str, object], declared: Mapping[str, FieldInfo], prefix: str) -> None:
    for key in table:
        if key not in declared:
            raise DepthlineError(f"{prefix}{key} is not a setting. {suggestion(key, declared)}")


def _expand_setting(value: object, field: FieldInfo, where: str) -> object:
    """A secret whose entire value comes from a file keeps the file's path, so that it can be reread."""
    match = _REFERENCE.fullmatch(value) if field.type is Secret and isinstance(value, str) else None
    if match and match["path"] and not match["escaped"]:
        return Secret.from_file(Path(_expand_text(match["path"], where)), where)
    return _expand(value, where)


def _expand(value: object, where: str) -> object:
    if isinstance(value, str):
        return _expand_text(value, where)
    if isinstance(value, list):
        return [_expand(item, where) for item in value]
    if isinstance(value, dict):
        return {key: _expand(item, f"{where}.{key}") for key, item in value.items()}
    return value


def _expand_text(text: str, where: str) -> str:
    def lookup(match: re.Match[str]) -> str:
        if match["escaped"]:
            return match[0][1:]
        if match["path"]:
            return read_value(Path(_expand_text(match["path"], where)), where)
        name = match["name"]
        found = os.environ.get(name) or match["default"]
        if found is None:
            raise DepthlineError(f"{where} needs the environment variable {name}: export {name}=...")
        return found.rstrip("\r\n")  # a secret made from a file often ends in a newline

    return _REFERENCE.sub(lookup, text)


def _to_secret(_: type, value: object) -> Secret:
    if not isinstance(value, str):
        raise TypeError("Expected `str`; put it in quotes")
    return value if isinstance(value, Secret) else Secret(value)


def _describe_validation_error(
    error: str, declared: Mapping[str, FieldInfo], table: Mapping[str, object], where: str
) -> str:
    problem, _, path = error.partition(" - at `$")
    path = path.rstrip("`")
    if field := declared.get(path.lstrip(".")):
        kinds = (field.type, *get_args(field.type))
        choices = [str(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
        if choices:
            wrong = table[field.name]
            return f"{where}{path}: {wrong!r} is not a choice. {suggestion(str(wrong), choices)}"
    if "Expected `array" in problem:
        problem += '; write a list, such as ["a", "b"]'
    return f"{where}{path}: {problem[0].lower()}{problem[1:]}".replace("`", "")
