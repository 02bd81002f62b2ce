"""A record as an image, for pages and mails where no script can run.

An image cannot check a proof, so it shows no tick. Names are chosen by members, and only ever become text.
"""

import re
import unicodedata
from html import escape
from typing import Any

from aiohttp import web

from keptword.answers.reputation import Reputation
from keptword.api.call import Call
from keptword.api.disclosure import is_public_seller
from keptword.api.routes import reputation
from keptword.api.routes.accounts import ACCOUNT
from keptword.api.routes.filters import FILTERS
from keptword.api.routing import Routes

MEDIA_TYPE = "image/svg+xml"
SHORT_RECORD = 10
"""With fewer orders, even a perfect record leaves the 95% interval's lower end under three in four."""
LONGEST_NAME = 32

_PADDING_PX = 12
_NOT_IN_XML = re.compile("[\x00-\x1f\ufffe\uffff]")
_SCORES = next(route for route in reputation.routes if route.handler is reputation.get_reputation)

routes = Routes("Reputation")


@routes.get(
    "/v1/reputation/{account}/badge.svg", ACCOUNT, *FILTERS, answer=str, media_type=MEDIA_TYPE, is_kept=True
)
async def get_badge(call: Call, **asked: Any) -> web.Response:
    """A badge that says "Kept 6 of 7 orders", and whether the record is short."""
    score = await reputation.get_reputation(call, **{**_SCORES.defaults, **asked})
    has_range = asked["from_epoch"] is not None or asked["to_epoch"] is not None
    headers = call.headers(f"{MEDIA_TYPE}; charset=utf-8") | {"Content-Security-Policy": "default-src 'none'"}
    image = _drawn(score["name"], *_wording(score, has_range), _imported(score), _lookalike(call, score))
    return web.Response(text=image, headers=headers)


def _wording(score: Reputation, has_range: bool) -> tuple[str, str]:
    """The headline and what qualifies it. A filtered record says so, or it could pass for the whole."""
    n, k = score["n"], score["k"]
    headline = f"Kept {k:,} of {n:,} order{'' if n == 1 else 's'}" if n else "No orders yet"
    remarks = [
        "Short record" if 0 < n < SHORT_RECORD else "",
        "" if score["role"] == "seller" else f"as {score['role']}",
        "" if score["category"] is None else f"in {_isolated(score['category'])}",
        "" if score["band"] is None else "in one price band",
        "in a chosen period" if has_range else "",
    ]
    return headline, " · ".join(filter(None, remarks))


def _lookalike(call: Call, score: Reputation) -> str:
    """An image is made to be passed on, so on a private node it names only what a stranger may know of."""
    for name in score.get("looks_like", ()):
        if not call.service.settings.private or is_public_seller(call.ledger, name):
            return f"Looks like an earlier member's name: {_isolated(name)}"
    return ""


def _imported(score: Reputation) -> str:
    n, k = score["imported"]["n"], score["imported"]["k"]
    label = "Of these, imported" if "include" in score else "Imported history"
    return f"{label}: kept {k:,} of {n:,}" if n else ""


def _drawn(name: str, headline: str, remarks: str, imported: str, lookalike: str) -> str:
    lines = [(_isolated(name), 11, "#57606a", 400), (headline, 15, "#1b1f24", 700)]
    lines += [(remarks, 11, "#7d4e00", 400)] if remarks else []
    lines += [(imported, 11, "#57606a", 400)] if imported else []
    lines += [(lookalike, 11, "#b0380f", 700)] if lookalike else []
    width = 2 * _PADDING_PX + max(_width_px(text, size) for text, size, _, _ in lines)
    texts, baseline = [], 4
    for text, size, colour, weight in lines:
        baseline += size + 4
        texts.append(
            f'<text x="{_PADDING_PX}" y="{baseline}" font-size="{size}" font-weight="{weight}" fill="{colour}">'
            f"{_as_text(text)}</text>"
        )
    height = baseline + 10
    title = ". ".join(
        filter(None, [f"{name}: {headline}" + (f" ({remarks})" if remarks else ""), imported, lookalike])
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'role="img" font-family="Helvetica, Arial, sans-serif"><title>{_as_text(title)}</title>'
        f'<rect x=".5" y=".5" width="{width - 1}" height="{height - 1}" rx="7" fill="#fff" stroke="#c4cad1"/>'
        f"{''.join(texts)}</svg>"
    )


def _isolated(name: str) -> str:
    """Short enough to show, and unable to turn the words around it from right to left."""
    return f"\u2068{name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + '…'}\u2069"


def _as_text(text: str) -> str:
    return escape(_NOT_IN_XML.sub("\ufffd", text))


def _width_px(text: str, size_px: int) -> int:
    """On the generous side, as the viewer chooses the font."""

    def ems(letter: str) -> float:
        if unicodedata.category(letter) in ("Mn", "Cf"):
            return 0
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%…":
            return 1.05
        return 0.78 if letter.isupper() or not letter.isascii() else 0.6

    return round(size_px * sum(map(ems, text)))
