"""Debian's Chromium, headless, with every request and complaint of a page written down."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

# No name resolves, so neither a page nor the browser's own services can reach beyond this machine.
_OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
]


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium")
    assert path, "these tests need Chromium: apt-get install chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


class Visit:
    def __init__(self, browser, url, width=1240, **settings):
        self.url, self.requests, self.faults = url, [], []
        self.page = page = browser.new_page(viewport={"width": width, "height": 800}, **settings)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", self._note)
        page.goto(url)

    def _note(self, message):
        if message.type == "error" and "net::ERR_" not in message.text:  # a coordinator may be gone on purpose
            self.faults.append(message.text)

    def check_sound(self):
        """Nothing went wrong, nothing outside was asked for, and nothing sticks out of the window."""
        assert self.faults == []
        assert [url for url in self.requests if not url.startswith(self.url)] == []
        shown = self.page.evaluate("[...document.querySelectorAll('header, dl, main')].map(e => e.outerHTML).join()")
        assert [word for word in ("NaN", "undefined", "Infinity", "null", "[object") if word in shown] == []
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
