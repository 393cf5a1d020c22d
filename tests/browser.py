"""A real Chromium, for the tests that ask for `page`."""

import contextlib
import os
import shutil

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Only a guard against hanging: a passing test goes on as soon as the page is ready.
PATIENCE_MS = 180_000


def lacking(what):
    if os.environ.get("REQUIRE_BROWSER"):
        pytest.fail(f"REQUIRE_BROWSER is set, but {what}.")
    pytest.skip(f"There is no browser: {what}.")


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or lacking("chromium is not on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        lacking("playwright is not installed")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Root cannot use the sandbox.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=FLAGS, chromium_sandbox=not is_root, timeout=PATIENCE_MS
        )
        with contextlib.closing(browser):
            yield browser.new_page(viewport={"width": 1400, "height": 800})
