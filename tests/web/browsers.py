"""A real Chromium, which can reach nothing but loopback."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 360, "height": 740}
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_PATIENCE_MS = 60_000


@contextmanager
def chromium():
    """Playwright keeps an event loop running, so no async test can run while this is open."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("needs Chromium: install the `chromium` package")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        # Root cannot have the sandbox.
        yield playwright.chromium.launch(
            executable_path=program, args=_FLAGS, chromium_sandbox=False
        )


@contextmanager
def tab(browser, **options):
    """Yield a page, and fail if it threw or broke its Content-Security-Policy."""
    faults = []
    with browser.new_context(**{"viewport": DESKTOP, "locale": "en-GB"} | options) as context:
        page = context.new_page()
        page.set_default_timeout(_PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        yield page
    assert not faults
