"""Every link and every named page leads somewhere, and the command page matches the CLI."""

import os
import re
from itertools import pairwise
from pathlib import Path

import pytest
import typer

from qosnet.emulation.cli.main import build

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def read(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", read(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert not [page for page in PAGES if f"({page.relative_to(ROOT)})" not in read(README)]


def test_each_page_of_the_guide_leads_to_the_next():
    order = re.findall(r"\((docs/guide/[\w-]+\.md)\)", read(README).partition("## Docs")[2])
    assert sorted(ROOT / name for name in order) == sorted(ROOT.glob("docs/guide/*.md"))
    for name, following in pairwise(order):
        assert read(ROOT / name).endswith(f"]({Path(following).name}).\n"), name


def project_files():
    """Without git, so that it works in an unpacked archive too."""
    for folder, folders, names in os.walk(ROOT):
        folders[:] = [
            name
            for name in folders
            if not re.fullmatch(r"\.(?!ci$).*|__pycache__|build|runs|.*\.egg-info", name)
            and not Path(folder, name, "pyvenv.cfg").exists()
        ]
        yield from (path for name in names if (path := Path(folder, name)).is_file())


def test_every_page_named_anywhere_exists():
    named = {
        (str(path.relative_to(ROOT)), page.decode())
        for path in project_files()
        for page in re.findall(rb"\bdocs/[\w/-]+\.md", path.read_bytes())
    }
    assert any(path.endswith(".py") for path, _ in named)
    assert not [(path, page) for path, page in sorted(named) if not (ROOT / page).is_file()]


def flags_in(text):
    return set(re.findall(r"`(--?[a-z][a-z-]*)", text))


def commands(command, words=()):
    children = getattr(command, "commands", {})
    if not children:
        names = [name for p in command.params for name in (*p.opts, *p.secondary_opts)]
        yield " ".join(words), {name for name in names if name.startswith("-")}
    for word, child in children.items():
        yield from commands(child, (*words, word))


def test_the_command_page_has_just_the_commands_and_flags_that_exist():
    page = read(ROOT / "docs/reference/commands.md")
    groups = {}
    for group, cell in re.findall(r"^\| \*(\w+)\* \|(.*?)\|", page, re.MULTILINE):
        groups.setdefault(group, set()).update(flags_in(cell))
    rows = re.findall(r"^\| `([a-z]+(?: [a-z]+)*)[^|]*\|[^|]*\|([^|]*)\|", page, re.MULTILINE)
    documented = {
        name: flags_in(cell).union(*(groups[group] for group in re.findall(r"\*(\w+)\*", cell)))
        for name, cell in rows
    }
    root = typer.main.get_command(build())
    assert documented == dict(commands(root))
    assert all(f"`qosnet {flag}`" in page for p in root.params for flag in p.opts)
