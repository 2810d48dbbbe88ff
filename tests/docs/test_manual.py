"""The manual's links lead somewhere, and docs/commands.md says what the code does."""

import argparse
import re
from pathlib import Path

import pytest

from depthline.cli import COMMANDS, module_of
from depthline.records import capture, times

ROOT = Path(__file__).parents[2]
PAGES = sorted((ROOT / "docs").glob("*.md"))
OWN_PAGES = {
    "ui": "ui.md",
    "export": "exports.md",
    "simulate": "simulator.md",
    "import": "history.md",
    "backfill": "history.md",
}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def column(heading, number):
    """The code in one column of the table under a heading of the commands page."""
    section = (ROOT / "docs" / "commands.md").read_text().partition(f"# {heading}\n")[2].partition("\n#")[0]
    cells = [line.split("|")[number] for line in section.splitlines() if line.startswith("|")]
    return re.findall(r"`'?(.*?)'?`", "".join(cells))


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert set(PAGES) <= {ROOT / path for path, _ in links(ROOT / "README.md")}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_and_option_is_documented(command):
    parser = argparse.ArgumentParser()
    module_of(command).add_arguments(parser)
    text = "".join(
        (ROOT / "docs" / name).read_text() for name in {"commands.md", OWN_PAGES.get(command)} if name
    )
    assert command in column("Commands", 1)
    assert set(re.findall(r"--[a-z-]+", parser.format_usage())) <= set(re.findall(r"--[a-z-]+", text))


def test_the_examples_of_times_are_read():
    examples = column("Times", 2)
    assert examples
    for text in examples:
        assert times.parse(text) > 0


def test_every_field_of_a_capture_is_documented():
    assert set(column("Capture files", 1)) == set(capture.Line.__struct_fields__)
