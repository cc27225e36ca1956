"""The machine's own Chromium, driven by Playwright."""

from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

from support.commands import tool

LAPTOP = {"width": 1366, "height": 768}
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium(*flags):
    path = tool("chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path, args=[*_QUIET, *flags])) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, url):
    """A page on a laptop's screen. Its `complaints` are all that reach the console."""
    with closing(browser.new_context(viewport=LAPTOP)) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.complaints = []
        page.on("console", lambda message: page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.goto(url)
        yield page
