import argparse
from pathlib import Path

import pytest

from depthline.cli import COMMANDS, _parse, main, module_of
from depthline.runtime.errors import DepthlineError


def single_valued_options(parser, words):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from single_valued_options(child, [*words, name])
        elif isinstance(action, argparse._StoreAction) and action.option_strings:
            yield words, action.option_strings[0], [*(action.choices or "12")][:2]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_option_drops_one_of_two_values(command):
    parser = argparse.ArgumentParser()
    module_of(command).add_arguments(parser)
    options = list(single_valued_options(parser, [command]))
    assert options
    for words, flag, (first, second) in options:
        with pytest.raises(DepthlineError, match=f"^{flag} is given twice"):
            _parse([*words, flag, first, f"{flag}={second}"])


def test_a_default_counts_as_a_value_when_it_is_given(capsys):
    assert main(["book", "hl", "BTC", "--depth", "10", "--depth", "5"]) == 1
    assert capsys.readouterr().err.startswith("depthline: --depth is given twice")


def test_the_same_value_may_be_repeated():
    assert _parse(["book", "hl", "BTC", "--depth", "5", "--depth", "5"]).depth == 5


def test_a_config_is_given_once_in_either_form_and_overrides_the_environment(monkeypatch):
    monkeypatch.setenv("DEPTHLINE_CONFIG", "env.toml")
    assert _parse(["run"]).config == Path("env.toml")
    for given in (["a.toml"], ["--config", "a.toml"], ["a.toml", "--config", "a.toml"]):
        assert _parse(["run", *given]).config == Path("a.toml")
    for given in (["a.toml", "--config", "b.toml"], ["--config", "b.toml", "env.toml"]):
        with pytest.raises(DepthlineError, match="is given twice"):
            _parse(["run", *given])
