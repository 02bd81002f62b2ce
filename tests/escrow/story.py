"""Plays one order's story, written in a few words, and checks after each step what must always hold.

The order costs 100.01, of which the fee is 1.00. It is to be accepted by day 1, shipped by day 3 and delivered by day
10. The windows are the usual ones: report 1 day, review 3, grace 14 and ruling 14. Steps are parted by commas:

    carrier ship at=2d         a call; times count from the opening
    seller confirm !CODE       a call that fails with this code; `!nothing` is one that succeeds and changes nothing,
                               and `!any` one that succeeds
    @3d+1                      time passes until then
    ? review 13d               the step that is awaited, and its deadline
    : S- C+                    the marks so far: kept, failed or excused (x)
    ~ halved                   a word in what happens otherwise
    down 2d                    the chain is down for so long
    upgrade, suspend ROLE, configure
"""

import re
from hashlib import sha256

from keptword.protocol.summary import Result
from keptword.rules import slots
from tests.market import DAY, FUNDS, ROLES, Market

PRICE, FEE = 10_001, 100
TIMES = ("at", "ship_by", "deliver_by")
OPTIONS = {
    "carried": {"carried": True},
    "secret": {"secret_hash": sha256(b"sesame").hexdigest()},
    "patient": {"review_after_deadline": True},
    "hasty": {"review_seconds": 0},
    "untimed": {"carried": True, "ship_by": None},
    "old": {},
}


def seconds(text):
    parts = re.findall(r"([+-]?\d+)([dh]?)", text)
    return sum(int(number) * {"d": DAY, "h": 3600, "": 1}[unit] for number, unit in parts)


def marks_of(market):
    """From the counts that validators sign."""
    shown = []
    for role in ROLES:
        for member in (role, "deputy") if role == "arbiter" and hasattr(market, "deputy") else (role,):
            key = getattr(market, member)
            n, k = market.counts(key, role)
            excused = sum(market.ledger.reputation.dossier(key.address, role).supplement.excused.values())
            assert n + excused <= 1
            shown += [member[0].upper() + ("x" if excused else "+" if k else "-")] * (n + excused)
    return sorted(shown)


class Story:
    def __init__(self, options=""):
        self.market = market = Market(rules=1 if "old" in options else 2, pinned_clock=None)
        self.start = market.now
        terms = {name: value for option in options.split() for name, value in OPTIONS[option].items()}
        self.id = market.open(price=PRICE, **terms)
        self.shown = market.order(self.id)

    def play(self, steps):
        for step in steps.split(","):
            self._take(*step.split())
            self.shown = self.market.order(self.id)
            self._check(step)
        return self

    def ends(self, state, refund, marks):
        """Everyone falls silent."""
        market = self.market
        if self.shown["next"]:
            self.play("@500d")
        self.play("buyer confirm !no_open_order")
        earned = max(0, PRICE - refund - FEE)
        assert (self.shown["state"], self.shown["next"], self.shown["offer"]) == (state, None, None)
        assert (market.balance(market.buyer) - FUNDS + PRICE, market.balance(market.seller)) == (
            refund,
            earned,
        )
        assert marks_of(market) == sorted(marks.split())
        record = market.ledger.reputation.standing(market.seller.address, "seller").record
        assert (record.open_orders, record.overdue_orders, market.supply()["held"]) == (0, 0, 0)
        assert market.ledger.block_due_ms() is None and market.stored("escrow", "orders", self.id) is None

    def key(self, name):
        if not hasattr(self.market, name):
            setattr(self.market, name, self.market.member(name, "arbiter"))
        return getattr(self.market, name)

    def _take(self, first, *rest):
        market, step = self.market, self.shown["next"]
        if first[0] == "@":
            market.advance(self.start + seconds(first) - market.now)
        elif first == "?":
            assert (step["awaiting"], step["by"] - self.start) == (rest[0], seconds(rest[1]))
            assert step["account"] == self.shown[step["role"]]
        elif first == ":":
            assert marks_of(market) == sorted(rest)
        elif first == "~":
            assert " ".join(rest) in step["otherwise"]
        elif first == "down":
            market.block(after_ms=1000 * seconds(rest[0]))
        elif first == "upgrade":
            market.upgrade(2)
        elif first in ("suspend", "reinstate"):
            market.call(market.admin, "members", first, address=self.key(rest[0]).address)
        elif first == "configure":
            windows = dict.fromkeys(("report", "grace", "review", "ruling"), 5)
            market.call(market.admin, "market", "configure", fee_bps=900, windows=windows)
        else:
            self._call(first, *rest)

    def _call(self, who, method, *words):
        args = {}
        for name, _, value in (word.partition("=") for word in words if "=" in word):
            if name in TIMES:
                args[name] = self.start + seconds(value)
            elif name == "arbiter":
                args[name] = self.key(value).address
            else:
                args[name] = int(value) if name in ("amount", "refund") else value
        expected = next((word[1:] for word in words if word[0] == "!"), None)
        receipt = self.market.attempt(self.key(who), "escrow", method, order=self.id, **args)
        got = receipt["error"] or (None if receipt["events"] else "nothing")
        allowed = (None, "nothing") if expected == "any" else (expected,)
        assert got in allowed, f"{who} {method} {args}: {got}, {receipt['detail']}"

    def _check(self, step):
        """The view, the money and the timer tell the same story."""
        market, shown, ledger = self.market, self.shown, self.market.ledger
        assert shown["held"] == market.held("escrow", self.id) and bool(shown["held"]) == bool(
            shown["next"]
        ), step
        timers = [slots.timer_due(key) for key, _ in ledger.store.scan(slots.TIMER, slots.TIMER + b"\xff")]
        assert len(timers) == bool(shown["next"]), step
        assert not timers or market.now < timers[0] <= shown["next"]["by"] + 1, step
        if shown["next"] and shown["state"] != "disputed":
            record, awaiting = (
                ledger.reputation.standing(market.seller.address, "seller").record,
                shown["next"]["awaiting"],
            )
            assert record.open_orders == (awaiting in ("shipping", "delivery")), step
            assert record.overdue_orders == (
                awaiting in ("shipping_report", "late_shipping", "late_delivery")
            ), step
        for leaf in ledger.archive.results(ledger.tip.height):
            assert all(kind != "timer failed" for _, kind, _ in Result.decode(leaf).events), step
