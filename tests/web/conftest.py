import pytest
from playwright.sync_api import expect

from backlit.clients import connect
from support.browser import chromium
from support.daemon import daemon


@pytest.fixture(scope="module")
def browser():
    """One to a module: while Playwright runs, no asyncio test can."""
    expect.set_options(timeout=30_000)
    with chromium() as running:
        yield running


@pytest.fixture
def open_tab(browser):
    """Opens a tab. A script error in it, or a request to anywhere else, fails the test."""
    contexts, troubles = [], []

    def opened(url, **options):
        origin = "/".join(url.split("/")[:3]) + "/"
        contexts.append(
            browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options)
        )
        tab = contexts[-1].new_page()
        tab.on("pageerror", lambda error: troubles.append(error.stack))
        tab.on("request", lambda sent: sent.url.startswith(origin) or troubles.append(sent.url))
        tab.on("console", lambda line: "Policy" in line.text and troubles.append(line.text))
        tab.goto(url)
        return tab

    yield opened
    for context in contexts:
        context.close()
    assert troubles == []


@pytest.fixture
def served():
    with daemon(http="127.0.0.1:0") as running:
        yield running


@pytest.fixture
def tty(served):
    """The daemon's bench, through its virtual TTY."""
    with connect(served.urls["tty"]) as bench:
        yield bench


@pytest.fixture
def tab(open_tab, served):
    opened = open_tab(served.urls["http"])
    expect(opened.locator("#link")).to_have_text("Live")
    return opened
