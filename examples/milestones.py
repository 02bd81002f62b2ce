"""A milestone escrow: a plumber is paid stage by stage, and every stage counts towards its reputation.

The buyer funds the whole job. Each stage has its own pot, and its own deadline from when the last one ended.

No money can be stranded, whatever the parties and the admins do. That takes three precautions.

- `feedback` fails until the admins approve the contract. So a deadline's mark has a timer of its own, whose failure
  cannot hold up the timer that moves the money.
- A revoked contract's timers cannot set further ones. So `finish` sets the next stage's timer ahead of time.
- A timer can still be lost, as when an outage meets a revocation. So anyone may `expire` an overdue stage.
"""

from typing import TypedDict

from keptword.host import (
    Table,
    cancel_timer,
    emit,
    export,
    fail,
    feedback,
    has_role,
    held,
    hold,
    is_category,
    now,
    outage,
    pay,
    require,
    sender,
    set_timer,
    setting,
    settles,
    timer,
    tx_id,
)

YEAR = 366 * 86_400
HOUR = 3600
MINUTE = 60  # The soonest that an unapproved contract's timer may set the next one.
MARK = "!"  # Timers that are due together run in the order of their keys, and this comes before any job's id.


class Job(TypedDict):
    buyer: str
    seller: str
    category: str
    stages: int
    stage: int
    seconds: int
    state: str  # offered, working or review
    due: int


jobs: Table[Job] = Table("jobs")


@export
def open(seller: str, category: str, prices: list[int], seconds: int) -> None:
    """The buyer funds a job with one price for each stage. Each stage may take `seconds`."""
    require(has_role(seller, "seller") and seller != sender(), "bad_seller", "name another member who sells")
    require(is_category(category), "unknown_category", f"{category} is not a registered category")
    require(0 < len(prices) <= 20 and 0 < seconds <= YEAR, "bad_terms", "1 to 20 stages of a year at most")
    for stage, price in enumerate(prices):
        hold(f"{tx_id()}/{stage}", price)
    job = Job(
        buyer=sender(),
        seller=seller,
        category=category,
        stages=len(prices),
        stage=0,
        seconds=seconds,
        state="",
        due=now(),
    )
    _wait(tx_id(), job, "offered", seconds)


@export
def accept(job: str) -> None:
    """The seller takes the job, and the first stage's time starts."""
    deal = _load(job, "offered")
    require(sender() == deal["seller"], "wrong_party", "only the seller may accept")
    _wait(job, deal, "working", deal["seconds"])


@export
@settles
def finish(job: str) -> None:
    """The seller reports the current stage as done."""
    deal = _load(job, "working")
    require(sender() == deal["seller"], "wrong_party", "only the seller may finish a stage")
    _wait(job, deal, "review", setting("review"))
    if deal["stage"] + 1 < deal["stages"]:
        set_timer(deal["due"] + max(deal["seconds"], MINUTE) + 2, job)


@export
@settles
def approve(job: str) -> None:
    """The buyer pays for the stage without waiting for the review to pass."""
    deal = _load(job, "review")
    require(sender() == deal["buyer"], "wrong_party", "only the buyer may approve")
    _mark(job, deal)
    _pay_stage(job, deal)


@export
@settles
def stop(job: str) -> None:
    """The buyer objects. This stage is halved and the rest refunded; its word alone marks nobody down."""
    deal = _load(job, "review")
    require(sender() == deal["buyer"], "wrong_party", "only the buyer may stop the job")
    half = held(_pot(job, deal)) // 2
    if half:
        pay(_pot(job, deal), deal["seller"], half)
    _end(job, deal)


@export
@settles
def expire(job: str) -> None:
    """Any member does what a lost timer would have done, an hour after it was due."""
    deal = jobs.get(job)
    if deal is None or now() <= deal["due"] + HOUR:
        fail("wrong_state", "no job with this id is an hour overdue")
    _apply_default(job, deal)


@timer
def deadline_passed(key: str) -> None:
    job = key.removeprefix(MARK)
    deal = jobs.get(job)
    if deal is None or now() <= deal["due"]:
        return
    if key == job:
        _apply_default(job, deal)
    elif not outage(deal["due"]):
        _mark(job, deal)


def _apply_default(job: str, deal: Job) -> None:
    if outage(deal["due"]):
        _wait(job, deal, deal["state"], max(outage(deal["due"]), MINUTE))
    elif deal["state"] == "review":
        _pay_stage(job, deal)
    else:
        _end(job, deal)


def _mark(job: str, deal: Job) -> None:
    """This comes before paying, as the host takes feedback only for a pot that still holds money."""
    is_done = deal["state"] == "review"
    reason = "stage done" if is_done else "late"
    feedback(_pot(job, deal), deal["seller"], "seller", deal["buyer"], deal["category"], is_done, reason)


def _pay_stage(job: str, deal: Job) -> None:
    _empty(_pot(job, deal), deal["seller"])
    deal["stage"] += 1
    if deal["stage"] < deal["stages"]:
        _wait(job, deal, "working", max(deal["seconds"], MINUTE))
    else:
        _end(job, deal)


def _end(job: str, deal: Job) -> None:
    for stage in range(deal["stage"], deal["stages"]):
        _empty(f"{job}/{stage}", deal["buyer"])
    _cancel_timers(job, deal)
    jobs.delete(job)
    emit("ended", {"job": job, "stages_paid": deal["stage"]})


def _empty(pot: str, to: str) -> None:
    """The admins may have returned it already."""
    if held(pot):
        pay(pot, to, held(pot))


def _wait(job: str, deal: Job, state: str, seconds: int) -> None:
    _cancel_timers(job, deal)
    deal["state"] = state
    deal["due"] = now() + seconds
    set_timer(deal["due"] + 1, job)
    if state != "offered":
        set_timer(deal["due"] + 1, MARK + job)
    jobs.put(job, deal)
    emit(state, {"job": job, "stage": deal["stage"], "due": deal["due"]})


def _cancel_timers(job: str, deal: Job) -> None:
    cancel_timer(deal["due"] + 1, job)
    cancel_timer(deal["due"] + 1, MARK + job)


def _load(job: str, state: str) -> Job:
    deal = jobs.get(job)
    if deal is None or deal["state"] != state or now() > deal["due"]:
        fail("wrong_state", f"no job with this id is in the state {state}")
    return deal


def _pot(job: str, deal: Job) -> str:
    stage = deal["stage"]
    return f"{job}/{stage}"
