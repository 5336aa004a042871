"""The manual stays short and up to date, and every link and picture in it leads somewhere."""

import re

import pytest

from tests import reference_page
from tests.stack import ROOT

MOST_WORDS = 18_000


def anchors(page):
    text = re.sub(r"(?s)```.*?```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", text)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name
)
def test_links(page):
    found = re.findall(r'\]\(([^)]+)\)|src="([^"]+)"', page.read_text())
    for link in (one for one in map("".join, found) if "://" not in one):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_it_stays_short():
    """Counted as `cat docs/*.md | wc -w` does."""
    assert sum(len(page.read_text().split()) for page in ROOT.glob("docs/*.md")) <= MOST_WORDS


def test_the_reference_is_up_to_date():
    page = reference_page.PAGE.read_text()
    assert page == reference_page.up_to_date(page), "run 'make reference'"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/(\w+\.md)\)", (ROOT / "README.md").read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}
