"""Accessibility, as axe-core judges it."""

from tests.js.bridge import tool


def violations(page):
    """Each rule that the page breaks, with the elements that break it. It works under any content security policy."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(tool("axe-core/axe.min.js").read_text())
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then(results => results.violations)")
    return [(each["id"], each["impact"], [node["html"] for node in each["nodes"]]) for each in found]
