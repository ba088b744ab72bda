"""Starts a headless Chromium that can reach only this machine."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.tools import require

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--no-first-run",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    """Yield a Playwright `Browser`.

    Playwright holds the thread's event loop meanwhile, so keep it for one module or package.
    """
    path = require("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()
