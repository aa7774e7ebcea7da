import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture
def page():
    """A page in Chromium that can reach only this machine, and fails the test if it tries more."""
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert chromium, "put chromium on PATH, or its path in CHROMIUM"
    blocked = []

    def block(route):
        blocked.append(route.request.url)
        route.abort()

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page = browser.new_page(viewport={"width": 1100, "height": 1900})
        page.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:")), block)
        yield page
        browser.close()
    assert not blocked
