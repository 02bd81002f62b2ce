"""Accessibility, as axe-core judges it."""

from tests.js.bridge import tool


def violations(page):
    """Each rule that the page breaks, with the elements that break it. It works under any content security policy."""
    page.evaluate(tool("axe-core/axe.min.js").read_text())
    found = page.evaluate("axe.run()")["violations"]
    return [(each["id"], each["impact"], [node["html"] for node in each["nodes"]]) for each in found]
