"""Real Chromium. With ONSETWATCH_SCREENSHOTS set, pictures of the pages go to that folder."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.stack import find, need

expect.set_options(timeout=90_000)
PASSWORD = "a long password"
SCREENS = {
    "phone": {"viewport": {"width": 390, "height": 800}, "color_scheme": "dark", "has_touch": True},
    "desktop": {"viewport": {"width": 1200, "height": 800}},
}
_UNLABELLED = """[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
    .filter(field => !field.labels.length).length"""
# Words that are cut in two, or that reach past the screen outside a part that scrolls.
_CROPPED = """() => {
    const cropped = [], range = document.createRange();
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    for (let node; (node = texts.nextNode()); ) {
        const exempt = 'svg, code, script, select, textarea, .said, .unseen, .scrolls';
        if (node.parentElement.closest(exempt) || !node.parentElement.checkVisibility()) continue;
        const withoutIds = node.data.replace(/[0-9a-f]{12,}/g, (id) => ' '.repeat(id.length));
        for (const word of withoutIds.matchAll(/\\p{L}{2,13}/gu)) {
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            const boxes = [...range.getClientRects()];
            const mayBeHyphenated = document.documentElement.lang !== 'en' && word[0].length >= 10;
            const isCut = boxes.length > 1 && !mayBeHyphenated;
            if (isCut || boxes[0]?.right > innerWidth) cropped.push(word[0]);
        }
    }
    return cropped;
}"""
_JARGON = re.compile(r"\b(profile|broker|confirmer|fold)s?\b", re.IGNORECASE)


@contextmanager
def open_browser():
    need("chromium")
    with sync_playwright() as playwright:
        offline = [
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        yield playwright.chromium.launch(executable_path=find("chromium"), args=offline)


@contextmanager
def open_page(browser, screen):
    """`page.look(name)` checks what every page must be, also with its text at 200%."""
    context = browser.new_context(timezone_id="Europe/Lisbon", **SCREENS[screen])
    context.set_default_timeout(90_000)
    page, problems = context.new_page(), []
    page.on("pageerror", problems.append)
    page.on("console", lambda said: "Content Security" in said.text and problems.append(said.text))
    page.on("dialog", lambda dialog: dialog.accept())

    def look(name, whole=True, for_caregivers=True):
        page.wait_for_load_state()
        assert page.evaluate(_UNLABELLED) == 0
        assert not (for_caregivers and _JARGON.search(page.locator("body").text_content())), name
        for size in ("200%", "") if screen == "phone" else ("",):
            page.evaluate("size => document.documentElement.style.fontSize = size", size)
            if folder := os.environ.get("ONSETWATCH_SCREENSHOTS"):
                path = Path(folder) / f"{screen}-{name}{'-large' * bool(size)}.png"
                page.screenshot(path=path, full_page=whole)
            assert not (cropped := page.evaluate(_CROPPED)), (name, size, cropped)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), (name, size)

    page.look = look
    try:
        yield page
    finally:
        context.close()
    assert not problems


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def log_in(page, stack, login, role="clinician", **fields):
    """As a new person."""
    stack.api.call("POST", "/people", login=login, role=role, password=PASSWORD, **fields)
    page.goto(f"{stack.site.web_url}/login")
    page.get_by_label("Login").fill(login)
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Log in")
    page.wait_for_url(f"{stack.site.web_url}/")
