"""What the escrow does from rules 2 on when a carrier, a buyer or an arbiter slips: the money and the four marks.

`tests.escrow.story` explains the words. S, B, C and A are the parties, and D is a second arbiter.
"""

from itertools import permutations

import pytest

from tests.escrow.story import FEE, PRICE, Story

ALL, BUT_FEE, HALF = PRICE, PRICE - FEE, 5001
A = "seller accept"
SHIPPED = f"{A}, @2d, carrier ship"
DISPUTED = f"{A}, seller deliver, buyer dispute"
UNSCANNED = f"{A}, @4d+1, : S-"


def both(call):
    return f"buyer {call}, seller {call}"


# options, steps, the final state, the cents that the buyer gets back, the marks
STORIES = {
    # No handover is attested
    "delivery in time clears the seller": (
        "carried", f"{A}, @3d, ? shipping 3d, @4d, ? shipping_report 4d, :, @4d+1, ? late_shipping 17d, : S-, @10d,"
        "carrier deliver, : S+, ? review 13d", "completed", 0, "S+ B+ C+"),
    "delivery before any mark": ("carried", f"{A}, @2d, carrier deliver, :", "completed", 0, "S+ B+ C+"),
    "confirmation in time clears the seller": ("carried", f"{UNSCANNED}, @10d, buyer confirm", "completed", 0, "S+ B+"),
    "a later confirmation does not": ("carried", f"{UNSCANNED}, @10d+1, buyer confirm", "completed", 0, "S- B+"),
    "nor one after a late handover": (
        "carried", f"{A}, @5d, carrier ship, buyer confirm", "completed", 0, "S- B+ C+"),
    "a later delivery clears nobody": (
        "carried", f"{UNSCANNED}, @10d+1, carrier deliver, : S-", "completed", 0, "S- B+ C-"),
    "a late carrier does not escape through a call-off": (
        "carried", f"{UNSCANNED}, @11d, carrier deliver, {both('call_off')}", "called_off", ALL, "S- C-"),
    "a carrier's silence does not mark an unmarked seller": (
        "untimed", f"{A}, @10d+1, carrier deliver", "completed", 0, "S+ B+ C-"),
    # A true time, reported late
    "a late scan clears the seller": (
        "carried", f"{UNSCANNED}, @9d, carrier ship at=3d, : S+, ? arrival 11d, carrier deliver", "completed", 0,
        "S+ B+ C+"),
    "but never the carrier": (
        "carried", f"{SHIPPED}, @11d+1, : C-, ? late_arrival 24d, carrier deliver at=9d", "completed", 0, "S+ B+ C-"),
    "not even without a handover": (
        "carried", f"{UNSCANNED}, @11d+1, carrier deliver at=9d, : S+", "completed", 0, "S+ B+ C-"),
    "nor by sending both scans late": (
        "carried", f"{UNSCANNED}, @11d+1, carrier ship at=2d, : S+ C-, ? late_arrival 24d, carrier deliver at=9d",
        "completed", 0, "S+ B+ C-"),
    "a report in the window's last second": (
        "carried", f"{A}, @11d, carrier ship at=2d, carrier deliver at=10d", "completed", 0, "S+ B+ C+"),
    "a time before the order, or in the future, is no true time": (
        "carried", f"{A}, carrier ship at=-1d-1 !bad_time, @5d, carrier ship at=-1 !bad_time,"
        "carrier ship at=5d+1 !bad_time, carrier ship at=0", "lost", ALL, "S+ C-"),
    "a clock may be a report window behind at the opening": (
        "carried", f"{A}, carrier ship at=-1d, buyer confirm", "completed", 0, "S+ B+ C+"),
    # Scans twice or out of order
    "repeats change nothing": (
        "carried", f"{SHIPPED}, carrier ship at=1d !nothing, @5d, carrier ship !nothing, carrier deliver, @7d,"
        "carrier deliver !nothing, carrier deliver at=4d !nothing, carrier attempt at=4d !nothing,"
        "carrier ship at=2d !nothing, ? review 8d", "completed", 0, "S+ B+ C+"),
    "a seller's repeat too": (
        "", f"{A}, seller deliver, @2d, seller deliver !nothing, ? review 3d", "completed", 0, "S+ B+"),
    "a handover in time, after the delivery": (
        "carried", f"{UNSCANNED}, @11d, carrier deliver, carrier ship at=3d, : S+ C-, ? review 14d", "completed", 0,
        "S+ B+ C-"),
    "a late handover, after the delivery": (
        "carried", f"{UNSCANNED}, @6d, carrier deliver, : S+, carrier ship at=6d, : S-", "completed", 0, "S- B+ C+"),
    "a late handover, after a delivery within the transit time": (
        "carried", f"{UNSCANNED}, @12d, carrier deliver, carrier ship at=5d", "completed", 0, "S- B+ C+"),
    "a handover cannot follow the delivery": (
        "carried", f"{UNSCANNED}, @6d, carrier deliver, carrier ship !nothing, @7d, carrier ship at=6d+1 !nothing",
        "completed", 0, "S+ B+ C+"),
    "the earlier of two handovers counts": (
        "carried", f"{A}, @5d, carrier ship, ? arrival 13d, carrier ship at=4d !nothing, carrier ship at=3d, : S+,"
        "? arrival 11d, carrier ship at=2d !nothing, @10d+1, carrier deliver", "completed", 0, "S+ B+ C-"),
    "and gives an untimed carrier its deadline back": (
        "untimed", f"{A}, @11d, carrier ship, carrier ship at=9d, carrier deliver", "completed", 0, "S+ B+ C-"),
    "goods at the door by ship_by were handed over by then": (
        "carried", f"{A}, @3d+5, carrier ship, : S-, carrier deliver at=3d, : S+", "completed", 0, "S+ B+ C+"),
    "an earlier second delivery clears only the seller": (
        "carried", f"{UNSCANNED}, @10d+5, carrier deliver, @11d, carrier deliver at=10d+1 !nothing,"
        "carrier deliver at=10d, carrier deliver at=9d !nothing, ? review 13d+5", "completed", 0, "S+ B+ C-"),
    "and so does an earlier attempt": (
        "carried", f"{UNSCANNED}, @11d+1, carrier deliver, carrier attempt at=10d, carrier attempt at=9d !nothing,"
        "? review 14d+1", "completed", 0, "S+ B+ C-"),
    "also after a first one": (
        "carried", f"{UNSCANNED}, @11d, carrier attempt, carrier attempt at=10d", "unclaimed", BUT_FEE, "S+ B- C-"),
    "an attempt in time, reported in time but after the delivery": (
        "carried", f"{SHIPPED}, @10d+1, carrier deliver, : C-, carrier attempt !nothing, @11d, carrier attempt at=10d,"
        ": C+, ? review 13d+1", "completed", 0, "S+ B+ C+"),
    "the same, reported late": (
        "carried", f"{SHIPPED}, @10d+1, carrier deliver, @11d+1, carrier attempt at=10d", "completed", 0, "S+ B+ C-"),
    "a late attempt cannot be told again with a better time": (
        "carried", f"{SHIPPED}, @10d+1, carrier attempt, carrier attempt at=9d !nothing, carrier deliver,"
        "carrier attempt at=9d !nothing", "completed", 0, "S+ B+ C-"),
    "an attempt does not lift a mark that new dates left standing": (
        "carried", f"{SHIPPED}, @11d+1, {both('amend deliver_by=11d+1')}, @12d, carrier deliver,"
        "carrier attempt at=11d+1", "completed", 0, "S+ B+ C-"),
    "a carrier that was in time has no use for one": (
        "carried", f"{SHIPPED}, @10d, carrier deliver, carrier attempt at=9d !nothing", "completed", 0, "S+ B+ C+"),
    "an attempt that is reported late does the carrier no harm": (
        "carried", f"{UNSCANNED}, @12d, carrier deliver, @14d, carrier attempt at=11d, carrier ship at=5d",
        "completed", 0, "S- B+ C+"),
    "all three scans in reverse": (
        "carried", f"{UNSCANNED}, @12d+5, carrier deliver, carrier attempt at=12d+5 !nothing, carrier attempt at=12d,"
        "carrier ship at=5d", "completed", 0, "S- B+ C+"),
    # A late handover
    "the carrier has its transit time": (
        "carried", f"{A}, @9d, carrier ship, ? arrival 17d, @16d, carrier deliver", "completed", 0, "S- B+ C+"),
    "and no more": ("carried", f"{A}, @9d, carrier ship, @16d+1, carrier deliver, : S- C-", "completed", 0, "S- B+ C-"),
    "it runs from the handover and not from its report": (
        "carried", f"{A}, @12d, carrier ship at=5d, ? arrival 13d, @13d+1, ? late_arrival 26d", "lost", ALL, "S- C-"),
    "a carrier that was given no transit time is not scored for it": (
        "untimed", f"{A}, @11d, carrier ship, ? late_arrival 25d, @20d, carrier deliver", "completed", 0, "S- B+"),
    "nor when the buyer confirms": ("untimed", f"{A}, @11d, carrier ship, buyer confirm", "completed", 0, "S- B+"),
    "but is for losing the goods": ("untimed", f"{A}, @11d, carrier ship", "lost", ALL, "S- C-"),
    "a handover in the last second is in time": (
        "untimed", f"{A}, @10d, carrier ship, ? arrival 11d, carrier deliver", "completed", 0, "S+ B+ C+"),
    # The seller or the carrier disputes
    "a seller whose pickup scan is missing": (
        "carried", f"{UNSCANNED}, @16d, seller dispute, ~ as if nobody, @29d, ? ruling 30d,"
        "arbiter rule refund=0 fault=carrier", "ruled", 0, "S+ B+ C- A+"),
    "a carrier that never took the job is not credited": (
        "carried", f"{UNSCANNED}, seller dispute, arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ A+"),
    "a seller whose delivery scan is missing": (
        "carried", f"{SHIPPED}, @10d, seller dispute !wrong_state, @12d, seller dispute,"
        "arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ C- A+"),
    "it need not wait for the carrier's window": (
        "carried", f"{SHIPPED}, @10d+1, seller dispute, @11d, :, @11d+1, : C-, ? ruling 24d+1", "lost", ALL,
        "S+ C- A-"),
    "a carrier whose scan is missing": (
        "carried", f"{SHIPPED}, @11d, carrier dispute !wrong_state, @12d, carrier dispute,"
        "arbiter rule refund=0 fault=buyer", "ruled", 0, "S+ B- C+ A+"),
    "a carrier that scanned late": (
        "carried", f"{SHIPPED}, @12d, carrier deliver at=9d, carrier dispute, ~ as if nobody,"
        "arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ C+ A+"),
    "one ruling clears both": (
        "carried", f"{A}, @5d, carrier ship, @14d, : S- C-, seller dispute, carrier dispute,"
        "arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ C+ A+"),
    "a carrier that is about to be marked": (
        "carried", f"{UNSCANNED}, @12d, carrier deliver, carrier dispute, arbiter rule refund=0 fault=none", "ruled", 0,
        "S- B+ C+ A+"),
    "a withheld secret": (
        "secret", f"{A}, seller deliver !wrong_secret, @11d, seller dispute, arbiter rule refund=0 fault=buyer",
        "ruled",
        0, "S+ B- A+"),
    "a dispute does not stop the seller's clock": (
        "secret", f"{A}, @1d, seller dispute, @10d+1, : S-, @15d+1, ? late_delivery 24d, seller dispute !wrong_state",
        "defaulted", ALL, "S- A-"),
    "a deadline in the arbiter's last second": (
        "secret", f"{A}, {both('amend deliver_by=14d')}, seller dispute, @14d+1, ? late_delivery 28d", "defaulted",
        ALL, "S- A-"),
    "nor extend its grace": (
        "", f"{A}, @23d, seller dispute, @24d+1, seller deliver !too_late, ? ruling 37d", "defaulted", ALL, "S- A-"),
    "a delivery in the grace's last second": ("", f"{A}, @24d, seller deliver", "completed", 0, "S- B+"),
    "nor the carrier's": (
        "carried", f"{UNSCANNED}, @17d, seller dispute, @18d, carrier ship !too_late, carrier ship at=17d, @31d+1,"
        "? late_arrival 38d", "lost", ALL, "S- C- A-"),
    "a scan still counts during a dispute": (
        "carried", f"{UNSCANNED}, seller dispute, @5d, carrier deliver, : S+, ? ruling 18d+1, @9d,"
        "buyer dispute !too_late, carrier ship at=2d, carrier deliver !nothing, buyer dispute !too_late", "completed",
        0, "S+ B+ C+ A-"),
    "and the buyer may then join, with a whole window": (
        "secret", f"{A}, seller dispute, @5d, seller deliver secret=sesame, @8d, buyer dispute, ? ruling 22d,"
        "~ goes to the seller", "unruled", 0, "S+ A-"),
    "a seller at fault": (
        "carried", f"{UNSCANNED}, seller dispute, arbiter rule refund={ALL} fault=seller", "ruled", ALL, "S- B+ A+"),
    "a marked seller joins the buyer's dispute": (
        "carried", f"{A}, @5d, carrier ship, carrier deliver, buyer dispute, @6d, seller dispute, ? ruling 19d,"
        "~ goes to the seller, arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ C+ A+"),
    "a cleared seller can still be found at fault": (
        "carried", f"{UNSCANNED}, carrier deliver, buyer dispute, arbiter rule refund=1 fault=seller", "ruled", 1,
        "S- B+ C+ A+"),
    "nobody disputes who has nothing to lose": (
        "carried", f"seller dispute !wrong_state, {A}, seller dispute !wrong_state, carrier dispute !wrong_state,"
        "buyer dispute !wrong_state, arbiter dispute !wrong_party, carrier ship, buyer dispute !wrong_state, @10d,"
        "carrier deliver, seller dispute !wrong_state, carrier dispute !wrong_state,"
        "arbiter rule refund=0 fault=none !wrong_state", "completed", 0, "S+ B+ C+"),
    "nor a seller that can simply deliver": ("", f"{A}, seller dispute !wrong_state", "defaulted", ALL, "S-"),
    "nor one that has been cleared": (
        "carried", f"{UNSCANNED}, carrier deliver, seller dispute !wrong_state", "completed", 0, "S+ B+ C+"),
    "nor a carrier that is not scored": (
        "untimed", f"{A}, @11d, carrier ship, carrier deliver, carrier dispute !wrong_state", "completed", 0, "S- B+"),
    "a ruling has its bounds": (
        "", f"{DISPUTED}, buyer dispute !wrong_state, arbiter rule refund=-1 fault=none !bad_amount,"
        f"arbiter rule refund={ALL + 1} fault=none !bad_amount, arbiter rule refund=0 fault=carrier !bad_fault,"
        "arbiter rule refund=0 fault=arbiter !bad_fault, ~ halved, @14d, arbiter rule refund=0 fault=none", "ruled", 0,
        "S+ B+ A+"),
    "the odd cent goes to the buyer": ("", DISPUTED, "unruled", HALF, "A-"),
    # The buyer is away
    "unclaimed": (
        "carried", f"{SHIPPED}, @10d, carrier attempt, @20d, carrier attempt !nothing, ? collection 24d, :",
        "unclaimed",
        BUT_FEE, "S+ B- C+"),
    "an attempt stops the carrier's clock": (
        "carried secret", f"{SHIPPED}, @9d, carrier attempt, @20d, carrier deliver !wrong_secret,"
        "carrier deliver secret=sesame", "completed", 0, "S+ B+ C+"),
    "a late attempt does not": (
        "carried", f"{SHIPPED}, @10d+1, carrier attempt, : C-", "unclaimed", BUT_FEE, "S+ B- C-"),
    "an attempt in time shows a handover": (
        "carried", f"{UNSCANNED}, carrier attempt, : S+", "unclaimed", BUT_FEE, "S+ B- C+"),
    "only a carrier attempts": ("", f"{A}, seller attempt !wrong_party, buyer confirm", "completed", 0, "S+ B+"),
    "the buyer disputes an attempt": (
        "carried",
        f"{SHIPPED}, carrier attempt, buyer dispute, ~ as if nobody, arbiter rule refund={ALL} fault=carrier",
        "ruled", ALL, "S+ B+ C- A+"),
    "to no avail if the arbiter is silent": (
        "carried", f"{SHIPPED}, carrier attempt, @5d, buyer dispute", "unclaimed", BUT_FEE, "S+ B- C+ A-"),
    "and may dispute the delivery that follows": (
        "carried", f"{SHIPPED}, carrier attempt, buyer dispute, carrier deliver, ~ as if nobody, buyer dispute",
        "unruled", 0, "S+ C+ A-"),
    "the seller disputes an attempt": (
        "carried", f"{SHIPPED}, carrier attempt, seller dispute, arbiter rule refund=0 fault=buyer", "ruled", 0,
        "S+ B- C+ A+"),
    # Settling during a dispute
    "the buyer confirms": ("", f"{DISPUTED}, buyer confirm", "completed", 0, "S+ B+"),
    "the seller withdraws": ("", f"{DISPUTED}, seller withdraw", "withdrawn", ALL, "S-"),
    "both call it off": ("", f"{DISPUTED}, {both('call_off')}", "called_off", ALL, ""),
    "withdrawing undoes a correction": (
        "carried", f"{UNSCANNED}, carrier deliver, seller withdraw !wrong_state, buyer dispute, seller withdraw",
        "withdrawn", ALL, "S-"),
    "a confirmation does not clear a late seller who disputes": (
        "", f"{A}, @11d, seller dispute, buyer confirm", "completed", 0, "S- B+"),
    # Agreeing after a deadline
    "a return": ("carried", f"{A}, @5d, carrier ship, carrier deliver, {both('call_off')}", "called_off", ALL, "S-"),
    "a new date": (
        "", f"{A}, @11d, {both('amend deliver_by=30d')}, ? delivery 30d, @30d, seller deliver", "completed", 0,
        "S- B+"),
    "new dates, met": (
        "carried", f"{UNSCANNED}, {both('amend ship_by=12d deliver_by=20d')}, ? shipping 12d, @12d, carrier ship,"
        "? arrival 21d, @20d, carrier deliver", "completed", 0, "S- B+ C+"),
    "new dates do not widen what clears the seller": (
        "carried", f"{UNSCANNED}, {both('amend ship_by=12d deliver_by=20d')}, @11d, carrier deliver", "completed", 0,
        "S- B+ C+"),
    "new dates before any mark": (
        "carried", f"{A}, @3d+5, {both('amend ship_by=6d deliver_by=8d')}, @6d, carrier ship, ? arrival 9d,"
        "buyer confirm", "completed", 0, "S+ B+ C+"),
    "and they are what then clears it": (
        "carried", f"{A}, {both('amend deliver_by=20d')}, @20d-3d, carrier deliver", "completed", 0, "S+ B+ C+"),
    "a new date for delivery alone leaves the seller's": (
        "carried", f"{A}, @3d+5, {both('amend deliver_by=20d')}, ? shipping_report 4d, @5d,"
        f"{both('amend deliver_by=25d')}, ? late_shipping 25d", "defaulted", ALL, "S-"),
    "the carrier gains time": (
        "carried", f"{SHIPPED}, @5d, {both('amend ship_by=26d deliver_by=20d')}, ? arrival 21d, @20d, carrier deliver",
        "completed", 0, "S+ B+ C+"),
    "and never loses any": (
        "carried", f"{SHIPPED}, {both('amend deliver_by=4d')}, ? arrival 11d, @10d, carrier deliver", "completed", 0,
        "S+ B+ C+"),
    "its mark stands too": (
        "carried", f"{SHIPPED}, @12d, {both('amend deliver_by=30d')}, ? arrival 31d, buyer confirm", "completed", 0,
        "S+ B+ C-"),
    "an untimed carrier stays so": (
        "untimed", f"{A}, @11d, carrier ship, {both('amend deliver_by=30d')}, ? late_arrival 30d", "lost", ALL,
        "S- C-"),
    "a new date after delivery keeps the review open": (
        "", f"{A}, seller deliver, {both('amend deliver_by=20d')}, ? review 23d, {both('amend deliver_by=1d')},"
        "? review 23d", "completed", 0, "S+ B+"),
    "new dates are in order": (
        "carried", f"buyer amend deliver_by=20d !wrong_state, buyer call_off !wrong_state, {A}, @2d,"
        "buyer amend ship_by=2d-1 deliver_by=9d !bad_deadlines, buyer amend ship_by=5d deliver_by=5d-1 !bad_deadlines,"
        f"buyer amend deliver_by=3662d+1 !bad_deadlines, buyer amend deliver_by=3662d,"
        f"{both('amend ship_by=2d deliver_by=2d')}, ? shipping 2d", "defaulted", ALL, "S-"),
    "ship_by needs a carrier": (
        "", f"{A}, @2d, buyer amend ship_by=3d deliver_by=9d !bad_terms, buyer amend deliver_by=1d !bad_deadlines,"
        "arbiter call_off !wrong_party", "defaulted", ALL, "S-"),
    "a step voids an offer": ("", f"{A}, buyer call_off, seller deliver, seller call_off", "completed", 0, "S+ B+"),
    "so does a dispute": (
        "", f"{A}, seller deliver, seller call_off, buyer dispute, buyer call_off", "unruled", HALF, "A-"),
    "an order takes 32 offers": (
        "", f"{A}, {'buyer call_off,' * 32} buyer call_off !too_many_offers, seller call_off", "called_off", ALL, ""),
    # A partial refund
    "the rest goes on": (
        "", f"{A}, seller refund amount=4000, ? delivery 10d, buyer confirm", "completed", 4000, "S+ B+"),
    "it must leave the fee": (
        "", f"{A}, seller refund amount=0 !bad_amount, seller refund amount=1, buyer refund amount=1 !wrong_party,"
        f"seller refund amount={BUT_FEE} !bad_amount, seller refund amount={BUT_FEE - 1}, buyer confirm", "completed",
        BUT_FEE, "S+ B+"),
    "only the rest is ruled on": (
        "", f"{DISPUTED}, seller refund amount=4000, arbiter rule refund=6002 fault=none !bad_amount, ? ruling 14d",
        "unruled", 7001, "A-"),
    "and the rest is refunded": ("", f"{A}, seller refund amount=1, seller withdraw", "withdrawn", ALL, "S-"),
    "an order takes 32 refunds": (
        "", f"{'seller refund amount=1,' * 32} seller refund amount=1 !too_many", "expired", ALL, ""),
    # Cancelling on a late seller
    "it cuts the grace": (
        "", f"{A}, @10d, buyer cancel !wrong_state, @11d, buyer cancel, ? late_delivery 14d, buyer cancel !nothing",
        "defaulted", ALL, "S-"),
    "it never adds to it": ("", f"{A}, @22d, buyer cancel !nothing, ? late_delivery 24d", "defaulted", ALL, "S-"),
    "the seller may still perform": (
        "carried", f"{UNSCANNED}, buyer cancel, @7d, carrier ship, buyer cancel !wrong_state, carrier deliver",
        "completed", 0, "S- B+ C+"),
    "a review of no time still leaves a day for a missing scan": (
        "carried hasty", f"{UNSCANNED}, buyer cancel, ? late_shipping 5d+1", "defaulted", ALL, "S-"),
    "or a withheld secret": (
        "secret hasty", f"{A}, @11d, buyer cancel, ? late_delivery 12d", "defaulted", ALL, "S-"),
    "but not for a seller that depends on nobody": (
        "hasty", f"{A}, @11d, buyer cancel, ? late_delivery 11d", "defaulted", ALL, "S-"),
    # An arbiter who cannot serve
    "it steps down, and the parties name another": (
        "", f"{DISPUTED}, @7d, arbiter recuse, ? naming 14d, arbiter recuse !wrong_state,"
        f"arbiter rule refund=0 fault=none !wrong_state, @13d, {both('name_arbiter arbiter=deputy')}, ? ruling 27d,"
        "arbiter rule refund=0 fault=none !wrong_party, deputy rule refund=0 fault=buyer", "ruled", 0, "S+ B- D+"),
    "not in the second half of its time": ("", f"{DISPUTED}, @7d+1, arbiter recuse !too_late", "unruled", HALF, "A-"),
    "without another, the default applies": ("", f"{DISPUTED}, arbiter recuse, ~ halved", "unruled", HALF, ""),
    "it steps down before any dispute": (
        "", f"arbiter recuse, {DISPUTED}, ? naming 14d, admin name_arbiter arbiter=deputy", "unruled", HALF, "D-"),
    "a suspended one cannot rule, and is not scored": (
        "", f"suspend arbiter, {DISPUTED}, ? naming 14d, arbiter rule refund={ALL} fault=seller !missing_role",
        "unruled", HALF, ""),
    "and changes nothing until there is a dispute": (
        "", f"suspend arbiter, {A}, ? delivery 10d, buyer confirm", "completed", 0, "S+ B+"),
    "one party cannot choose": (
        "", f"{DISPUTED}, buyer name_arbiter arbiter=deputy, seller name_arbiter arbiter=third,"
        "arbiter name_arbiter arbiter=deputy !wrong_party, buyer name_arbiter arbiter=arbiter !same_party,"
        "buyer name_arbiter arbiter=carrier !missing_role", "unruled", HALF, "A-"),
    "naming starts no dispute, and has an end": (
        "", "admin name_arbiter arbiter=deputy, ? acceptance 1d, admin name_arbiter arbiter=arbiter,"
        "admin name_arbiter arbiter=deputy, admin name_arbiter arbiter=arbiter !too_many", "expired", ALL, ""),
    # Excuses
    "while the order is open": (
        "", f"{A}, arbiter excuse role=seller !no_failed_mark, @11d, seller excuse role=seller !wrong_party,"
        "buyer excuse role=seller !wrong_party, deputy excuse role=seller !wrong_party, arbiter excuse role=seller,"
        "arbiter excuse role=seller !no_failed_mark", "defaulted", ALL, "Sx"),
    "for 90 days after the mark": (
        "carried", f"{A}, @5d, carrier ship, @13d+1+90d, arbiter excuse role=seller !too_late,"
        "deputy excuse role=carrier !wrong_party, arbiter excuse role=carrier", "lost", ALL, "S- Cx"),
    "the admins excuse an arbiter": (
        "", f"{DISPUTED}, @15d, arbiter excuse role=arbiter !wrong_party, admin excuse role=arbiter", "unruled", HALF,
        "Ax"),
    "an arbiter that stepped down has no say": (
        "", f"{A}, arbiter recuse, @11d, arbiter excuse role=seller !wrong_party, @30d,"
        "arbiter excuse role=seller !wrong_party", "defaulted", ALL, "S-"),
    "an excused seller is cleared by a scan": (
        "carried", f"{UNSCANNED}, arbiter excuse role=seller, carrier deliver", "completed", 0, "S+ B+ C+"),
    "or found at fault for something else": (
        "", f"{A}, @11d, arbiter excuse role=seller, seller deliver, buyer dispute, arbiter rule refund=0 fault=seller",
        "ruled", 0, "S- B+ A+"),
    "an excused seller may withdraw": (
        "", f"{A}, @11d, arbiter excuse role=seller, seller dispute, seller withdraw", "withdrawn", ALL, "Sx"),
    # Edges
    "a carrier that was in time stays so when the buyer confirms late": (
        "carried", f"{SHIPPED}, @10d, carrier deliver, @12d, buyer confirm", "completed", 0, "S+ B+ C+"),
    "the arbiter is never the one at fault": (
        "carried", f"{UNSCANNED}, seller dispute, arbiter rule refund=0 fault=arbiter !bad_fault", "defaulted", ALL,
        "S- A-"),
    "a new date does not take the goods back from the carrier": (
        "carried", f"{SHIPPED}, carrier attempt, {both('amend deliver_by=30d')}, ? collection 30d", "unclaimed",
        BUT_FEE, "S+ B- C+"),
    "an untimed carrier disputes before the parcel counts as lost": (
        "untimed", f"{A}, @11d, carrier ship, carrier dispute, arbiter rule refund=0 fault=none", "ruled", 0,
        "S- B+ C+ A+"),
    "downtime is added to the window of a handover that it held up": (
        "carried", f"{A}, @12d, down 20d, carrier ship at=12d, ? arrival 40d, carrier deliver at=19d", "completed", 0,
        "S- B+ C+"),
    "an outage that was over by the handover adds nothing to the transit time": (
        "carried", f"{A}, @4d, down 2d, carrier ship, ? arrival 14d", "lost", ALL, "S- C-"),
    "but one that came after it does": (
        "carried", f"{A}, @4d, down 2d, carrier ship at=4d-1, ? arrival 16d-1", "lost", ALL, "S- C-"),
    "a second outage is no longer than it was": (
        "", f"down 1d, {A}, down 2d, seller deliver, ? review 6d", "completed", 0, "S+ B+"),
    "an outage takes nothing from dates agreed since": (
        "carried", f"{A}, @4d, down 2d, {both('amend ship_by=7d deliver_by=9d')}, @8d, carrier ship, ? arrival 11d",
        "lost", ALL, "S- C-"),
    "downtime is not added to the window of a handover that it did not hold up": (
        "carried", f"{A}, down 2d, @12d, carrier ship at=11d, ? arrival 19d", "lost", ALL, "S- C-"),
    # Who may act
    "only the carrier reports": (
        "carried", f"carrier deliver !wrong_state, carrier ship !wrong_state, {A}, seller deliver !wrong_party,"
        "seller ship !wrong_party, buyer attempt !wrong_party, seller confirm !wrong_party, buyer recuse !wrong_party",
        "defaulted", ALL, "S-"),
    "a confirmation does not lift a mark that new dates left standing": (
        "", f"{A}, @11d, {both('amend deliver_by=30d')}, down 1d, buyer confirm", "completed", 0, "S- B+"),
    # The review
    "a seller cannot report from the future": (
        "", f"{A}, seller deliver at=1 !bad_time, seller deliver at=0", "completed", 0, "S+ B+"),
    "an early claim starts it": ("", f"{A}, seller deliver, ? review 3d", "completed", 0, "S+ B+"),
    "unless it waits for the deadline": (
        "patient", f"{A}, seller deliver, ? review 13d, @13d, buyer dispute", "unruled", HALF, "A-"),
    "a late delivery has all of it": ("patient", f"{A}, @12d, seller deliver, ? review 15d", "completed", 0, "S- B+"),
    # Outages
    "every open deadline moves": (
        "carried", f"down 2d, ? acceptance 3d, {A}, ? shipping 5d, down 1h, @5d+1h, carrier ship, ? arrival 13d+1h,"
        "@12d+1h, carrier deliver", "completed", 0, "S+ B+ C+"),
    "with the proof that delivery gives": (
        "carried", f"{A}, down 2d, @12d, carrier deliver", "completed", 0, "S+ B+ C+"),
    "one that has passed does not": (
        "carried", f"{A}, @3d+5, down 2d, ? shipping_report 6d, @6d+1, ? late_shipping 19d, carrier ship at=3d+1",
        "lost", ALL, "S- C-"),
    "the carrier's window moves": (
        "carried", f"{SHIPPED}, @10d+5, down 5d, ? arrival 16d, @16d, carrier deliver at=10d", "completed", 0,
        "S+ B+ C+"),
    "and its grace": ("carried", f"{SHIPPED}, @10d+5, down 5d, @16d+1, ? late_arrival 29d", "lost", ALL, "S+ C-"),
    "a late handover that could not be reported": (
        "carried", f"{A}, @4d, down 20d, carrier ship at=4d, carrier deliver at=11d", "completed", 0, "S- B+ C+"),
    "the arbiter's time moves": (
        "", f"{DISPUTED}, down 20d, ? ruling 34d, @34d, arbiter rule refund=0 fault=none", "ruled", 0, "S+ B+ A+"),
    "an offer outlasts it": ("", f"{A}, buyer call_off, down 2d, seller call_off", "called_off", ALL, ""),
    # Terms that change
    "an open order keeps its fee and windows": (
        "carried", f"configure, {A}, @3d+1, ? shipping_report 4d, @5d, ? late_shipping 17d, carrier attempt,"
        "? collection 19d, seller dispute, ? ruling 19d", "unclaimed", BUT_FEE, "S+ B- C+ A-"),
    # Orders that were open at the upgrade
    "an old order keeps them too": (
        "old carried", f"upgrade, configure, {A}, @3d+1, ? shipping_report 4d, @5d, ? late_shipping 17d,"
        "carrier attempt, ? collection 19d, seller dispute, ? ruling 19d", "unclaimed", BUT_FEE, "S+ B- C+ A-"),
    "an old mark is corrected": (
        "old carried", f"{UNSCANNED}, carrier deliver !wrong_state, upgrade, @9d, carrier ship at=2d, carrier deliver",
        "completed", 0, "S+ B+ C+"),
    "also after a late scan": (
        "old carried", f"{A}, @5d, carrier ship, carrier deliver, upgrade, carrier attempt !nothing,"
        "carrier ship at=3d, ? review 8d", "completed", 0, "S+ B+ C+"),
    "an old carrier that got it late stays excused": (
        "old carried", f"{A}, @5d, carrier ship, upgrade, ? late_arrival 24d, @20d, carrier deliver", "completed", 0,
        "S- B+"),
    "or is kept if it was in time": (
        "old carried", f"{A}, @5d, carrier ship, upgrade, @10d, buyer confirm", "completed", 0, "S- B+ C+"),
    "an old order that is on its way": (
        "old carried", f"{SHIPPED}, upgrade, carrier ship !nothing, carrier attempt", "unclaimed", BUT_FEE, "S+ B- C+"),
    "an old order's offers are counted": (
        "old", f"{A}, {'buyer call_off,' * 32} upgrade, buyer call_off !too_many_offers", "defaulted", ALL, "S-"),
    "an old delivery, and its dispute": (
        "old carried", f"{SHIPPED}, carrier deliver, buyer dispute, upgrade, carrier attempt !nothing, @15d",
        "unruled", 0, "S+ C+ A-"),
    "an old late handover": (
        "old carried", f"{A}, @5d, carrier ship, upgrade, carrier deliver", "completed", 0, "S- B+ C+"),
    "an old order without a carrier has no scans": (
        "old", f"{A}, seller deliver, upgrade, buyer confirm", "completed", 0, "S+ B+"),
    "an old order's carrier has its window": (
        "old carried", f"{A}, upgrade, @5d, carrier ship at=-3659d-1 !bad_time, carrier ship at=0, ? arrival 11d,"
        "@10d+1, carrier deliver", "completed", 0, "S+ B+ C-"),
    "an old carrier that has failed can get a new date": (
        "old carried", f"{SHIPPED}, @12d, upgrade, {both('amend deliver_by=30d')}, ? arrival 31d", "lost", ALL,
        "S+ C-"),
    "an old delivery gives way to an earlier scan": (
        "old untimed", f"{A}, @11d, carrier ship, carrier deliver, upgrade, carrier deliver at=9d", "completed", 0,
        "S+ B+"),
    "an old outage counts for a late handover": (
        "old carried", f"{A}, @12d, down 20d, upgrade, carrier ship at=12d, ? arrival 40d", "lost", ALL, "S- C-"),
    "an old offer stands": ("old", f"{A}, buyer call_off, upgrade, seller call_off", "called_off", ALL, ""),
    "and an old amendment": (
        "old", f"{A}, seller amend deliver_by=20d, upgrade, buyer amend deliver_by=20d, ? delivery 20d", "defaulted",
        ALL, "S-"),
    "an old dispute gains a new arbiter": (
        "old", f"{DISPUTED}, upgrade, ~ halved, arbiter recuse, ~ halved, admin name_arbiter arbiter=deputy", "unruled",
        HALF, "D-"),
    "an old mark is excused by its arbiter": (
        "old", f"{A}, @11d, upgrade, @30d, arbiter excuse role=seller", "defaulted", ALL, "Sx"),
    "or by the admins if the order had ended": (
        "old", f"{A}, seller withdraw, upgrade, admin excuse role=seller", "withdrawn", ALL, "Sx"),
    "an old order's deadlines move": (
        "old", f"{A}, upgrade, down 2d, ? delivery 12d, @12d, buyer confirm", "completed", 0, "S+ B+"),
    "an old extension is kept": (
        "old carried", f"{SHIPPED}, @10d+5, down 5d, upgrade, ? arrival 16d, @16d, carrier deliver at=10d", "completed",
        0, "S+ B+ C+"),
}  # fmt: skip


@pytest.mark.parametrize("name", STORIES)
def test_story(name):
    options, steps, *outcome = STORIES[name]
    Story(options).play(steps).ends(*outcome)


@pytest.mark.parametrize(
    ("ship", "attempt", "deliver", "marks"),
    [
        ("3d", "10d", "10d+1", "S+ C+"),
        ("3d", "10d+1", "10d+2", "S+ C-"),
        ("5d", "6d", "7d", "S- C+"),
        ("5d", "12d", "12d+1", "S- C+"),
        ("5d", "12d+1", "12d+2", "S- C-"),
    ],
)
def test_scans_end_the_same_in_any_order_and_twice(ship, attempt, deliver, marks):
    scans = (f"carrier ship at={ship}", f"carrier attempt at={attempt}", f"carrier deliver at={deliver}")
    for order in permutations(scans):
        story = Story("carried").play(f"{A}, @{deliver}")
        for scan in order:
            story.play(f"{scan} !any, {scan} !nothing")
        story.play(f"? review {deliver}+3d").ends("completed", 0, f"{marks} B+")
