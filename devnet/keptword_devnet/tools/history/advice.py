"""The refusal of a file that lacks columns. Its options must work when they are pasted into a shell."""

import difflib
import re
import shlex

from keptword.errors import Refusal
from keptword_devnet.tools.history.columns import ARRIVAL, DISPATCH, Header, bare_letters
from keptword_devnet.tools.history.model import ReadOptions
from keptword_devnet.tools.history.problems import listed, quoted

MAX_TITLES_SHOWN = 100

_WHEN = "(date|time|timestamp|at|on)"
_PLANNED = "promised?|estimated|expected|scheduled|planned|due|latest|limit|deadline"
# Matched against a header's bare letters. Similar spelling alone would offer 'Paid at' for promised_at.
_USUAL_HEADERS = {
    "seller": "(seller|vendor|merchant|supplier|shop|store)(id|name)?",
    "price": "(order|item|line|lineitem|unit)?(price|amount|total|subtotal|value|sales)",
    "ordered_at": f"(order|purchased?|orderpurchase|sale|created|placed){_WHEN}|date(ordered)?|ordered",
    "ship_by": f"(ship|dispatch)by{_WHEN}|({_PLANNED})(ship|dispatch).*|(ship|dispatch).*({_PLANNED}){_WHEN}?",
    "shipped_at": f"(actual|date)?(ship|shipped|shipping|shipment|dispatch|dispatched|fulfilled){_WHEN}"
    "|(date)?(shipped|dispatched)",
    "promised_at": f".*({_PLANNED})(delivery|arrival).*|due{_WHEN}?|deadline|deliverby{_WHEN}?|promised?{_WHEN}?",
    "delivered_at": f"(order|actual)?(delivery|delivered|arrival|arrived|received)(customer|toclient)?{_WHEN}"
    "|(date)?delivered",
}


def missing_pair(header: Header, known: set[str]) -> list[str]:
    """What is missing of the deadline and its event, for the pair that the file comes nearer to."""

    def nearness(pair: tuple[str, str]) -> tuple[bool, bool, int]:
        deadline, event = pair
        promised = event in known or event in header.layout.headers
        return promised, deadline in known, sum(_guess(header, name) is not None for name in pair)

    return [name for name in max(ARRIVAL, DISPATCH, key=nearness) if name not in known]


def missing_columns(header: Header, missing: list[str], options: ReadOptions) -> Refusal:
    asked = options.columns
    names = ", ".join(f"{name} ({quoted(asked[name])})" if asked.get(name) else name for name in missing)
    titles = listed([quoted(title) for title in header.titles if title], MAX_TITLES_SHOWN)
    sentences = [f"no column for {names}.", f"Row {header.row} has {titles}."]
    if header.layout.name:
        sentences.insert(1, f"The file is {header.layout.name}.")
    stand_ins = {
        "seller": ("--value seller=NAME", "If all orders are of one seller, --value names it."),
        "price": (
            f"--value price={'1,00' if options.decimal == 'comma' else '1.00'}",
            "If the file has no prices, --value gives every order the same one.",
        ),
        **dict.fromkeys(
            ("ship_by", "promised_at"),
            ("--due-in 3d", "If the file has no deadline, --due-in gives the time that a seller had."),
        ),
    }
    flags = []
    for name in missing:
        if (title := _guess(header, name, asked.get(name))) is not None:
            flags.append(f"--column {shlex.quote(f'{name}={title}')}")
        elif name in header.layout.remedies and not asked.get(name):
            sentences.append(header.layout.remedies[name])
        elif name in stand_ins and not asked.get(name):
            flags.append(stand_ins[name][0])
            sentences.append(stand_ins[name][1])
        else:
            flags.append(f"--column {name}=HEADER")
    sentences.append("--column FIELD=HEADER reads a field from any column.")
    if flags:
        sentences.append(f"Try: {' '.join(flags)}")
    return Refusal("missing_column", "\n  ".join(sentences))


def _guess(header: Header, name: str, asked: str | None = None) -> str | None:
    """The unused header that most likely holds the field, or that `asked` is a slip for."""
    taken = {place for found in header.places.values() for place in found}
    spare = {
        bare_letters(title): title
        for place, title in enumerate(header.titles)
        if place not in taken and len(title) <= 200 and title.isprintable()
    }
    usual = [key for key in spare if re.fullmatch(_USUAL_HEADERS.get(name, name), key)]
    slips = difflib.get_close_matches(bare_letters(asked or name), spare, n=1, cutoff=0.85)
    return next((spare[key] for key in (slips + usual if asked else usual + slips)), None)
