"""A browser tab on the explorer."""

import os
from urllib.parse import parse_qsl, quote, urlencode

from playwright.sync_api import expect

from tests.js.axe import violations

expect.set_options(timeout=30_000)

PHONE = {"viewport": {"width": 320, "height": 640}}


def route(*segments, **query):
    path = "/".join(quote(str(segment), safe="") for segment in segments)
    return f"#/{path}?{urlencode(query)}" if query else f"#/{path}"


class Tab:
    def __init__(self, context, url):
        self.url = url
        self.page = context.new_page()
        self.main = self.page.get_by_role("main")
        self.errors = []
        self.requests = []
        self.expects_failed_requests = False
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("console", self._note)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))

    def _note(self, message):
        """Breaches of the content security policy arrive here too."""
        is_expected = self.expects_failed_requests and message.text.startswith("Failed to load resource")
        if message.type in ("error", "warning") and not is_expected:
            self.errors.append(message.text)

    def go(self, link="#/"):
        """Follow a link, and wait until all of its page has loaded."""
        if self.page.url.startswith(self.url):
            self.page.evaluate(_FOLLOW, link)
        else:
            self.page.goto(f"{self.url}/{link}")
        self.settle()

    def settle(self):
        expect(self.main.locator("h1")).to_be_visible()
        self.page.evaluate(_SETTLE)

    def catch_up(self):
        """Draw now what the blocks so far have changed. Drawn later, it could swallow a click or upset a check."""
        self.settle()
        self.page.evaluate(_REFRESH)

    def look(self, name):
        """The page must satisfy axe-core and fit. With KEPTWORD_SCREENSHOTS, also at the other width, and is saved."""
        self.catch_up()
        folder, own = os.environ.get("KEPTWORD_SCREENSHOTS"), self.page.viewport_size
        for size in (PHONE["viewport"], {"width": 1200, "height": 760}) if folder else (own,):
            self.page.set_viewport_size(size)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
            assert not (found := violations(self.page)), (name, found)
            if folder:
                is_whole = not self.page.get_by_role("dialog").count()
                self.page.screenshot(path=f"{folder}/{name}-{size['width']}.png", full_page=is_whole)
        self.page.set_viewport_size(own)

    @property
    def query(self):
        return dict(parse_qsl(self.page.evaluate("location.hash").partition("?")[2]))

    def card(self, name):
        return self.main.get_by_role("region", name=name, exact=True)

    def figure(self, card, label):
        return (
            self.card(card)
            .locator(".figures > div", has=self.page.get_by_text(label, exact=True))
            .locator("b")
        )

    def row_heads(self):
        return self.main.locator("table.rows tbody th")

    def focused(self):
        return self.page.locator(":focus")


_FOLLOW = """link => new Promise(done => {
    if (location.hash === link) return done();
    addEventListener("hashchange", () => done(), {once: true});
    location.hash = link;
})"""
_REFRESH = """async () => { await (await import("/static/app/router.js")).refreshPage(); }"""
_SETTLE = """async () => {
    do await new Promise(requestAnimationFrame); while (document.querySelector("[aria-busy]"));
    await new Promise(requestAnimationFrame);
}"""
