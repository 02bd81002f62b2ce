"""A member's hands on the inbox."""

from playwright.sync_api import expect

from tests.explorer.tab import route


class Inbox:
    def __init__(self, tab, token=None):
        self.tab, self.page = tab, tab.page
        self.dialog = tab.page.get_by_role("dialog")
        tab.go(route("inbox"))
        if token:
            tab.main.get_by_role("button", name="Sign in").click()
            self.page.get_by_label("Token").fill(token)
            self.press("Use this token")
            expect(tab.main.locator("h1")).to_have_text("Inbox")

    def press(self, name, within=None):
        button = (within or self.page).get_by_role("button", name=name, exact=True)
        # It must come by itself, as the page follows the chain.
        expect(button).to_be_visible()
        if not self.dialog.count():
            self.tab.catch_up()
        button.click()

    def offer_key(self, file, passphrase=""):
        self.page.get_by_label("Key file").set_input_files(file)
        self.page.get_by_label("Passphrase").fill(passphrase)
        self.press("Load the key")

    def load(self, file, passphrase=""):
        self.offer_key(file, passphrase)
        expect(self.tab.main).to_contain_text("You are")

    def task(self, order):
        return self.tab.main.locator(".task", has=self.page.get_by_title(order))

    def review(self, step, within=None, **fields):
        """Choose a step, and fill in each field whose label starts with a keyword."""
        self.press(step, within)
        for label, given in fields.items():
            control = self.dialog.locator("label", has_text=label.replace("_", " ")).locator("input, select")
            kind = control.evaluate("node => node.type")
            {"select-one": control.select_option, "file": control.set_input_files}.get(kind, control.fill)(
                given
            )
        if self.dialog.locator("label").count():
            self.press("Review")

    def sign(self, statement):
        expect(self.dialog.locator(".statement")).to_contain_text(statement)
        self.press("Sign and send")
        expect(self.dialog).to_contain_text("Done. This is final")
        self.press("Close")
        self.tab.catch_up()
