"""Every link and picture in the manual leads somewhere."""

import re

import pytest

from tests.stack import ROOT


def anchors(page):
    text = re.sub(r"(?s)```.*?```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", text)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links(page):
    found = re.findall(r'\]\(([^)]+)\)|src="([^"]+)"', page.read_text())
    for link in (one for one in map("".join, found) if "://" not in one):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
