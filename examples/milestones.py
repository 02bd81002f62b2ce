"""A milestone escrow: a plumber is paid stage by stage, and every stage counts towards its reputation.

The buyer funds the whole job. Each stage has its own pot, and its own deadline from when the last one ended.
Every stage ends by itself if nobody acts, so no money can be stranded.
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


@export
@settles
def approve(job: str) -> None:
    """The buyer pays for the stage without waiting for the review to pass."""
    deal = _load(job, "review")
    require(sender() == deal["buyer"], "wrong_party", "only the buyer may approve")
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


@timer
def deadline_passed(key: str) -> None:
    deal = jobs.get(key)
    if deal is None:
        return
    if outage(deal["due"]):
        _wait(key, deal, deal["state"], outage(deal["due"]))
    elif deal["state"] == "review":
        _pay_stage(key, deal)
    else:
        if deal["state"] == "working":
            feedback(
                _pot(key, deal), deal["seller"], "seller", deal["buyer"], deal["category"], False, "late"
            )
        _end(key, deal)


def _pay_stage(job: str, deal: Job) -> None:
    pot = _pot(job, deal)
    # Feedback comes first: the host takes it only for a pot that still holds money.
    feedback(pot, deal["seller"], "seller", deal["buyer"], deal["category"], True, "stage done")
    pay(pot, deal["seller"], held(pot))
    deal["stage"] += 1
    if deal["stage"] < deal["stages"]:
        _wait(job, deal, "working", deal["seconds"])
    else:
        _end(job, deal)


def _end(job: str, deal: Job) -> None:
    for stage in range(deal["stage"], deal["stages"]):
        pay(f"{job}/{stage}", deal["buyer"], held(f"{job}/{stage}"))
    cancel_timer(deal["due"] + 1, job)
    jobs.delete(job)
    emit("ended", {"job": job, "stages_paid": deal["stage"]})


def _wait(job: str, deal: Job, state: str, seconds: int) -> None:
    cancel_timer(deal["due"] + 1, job)
    deal["state"] = state
    deal["due"] = now() + seconds
    set_timer(deal["due"] + 1, job)
    jobs.put(job, deal)
    emit(state, {"job": job, "stage": deal["stage"], "due": deal["due"]})


def _load(job: str, state: str) -> Job:
    deal = jobs.get(job)
    if deal is None or deal["state"] != state or now() > deal["due"]:
        fail("wrong_state", f"no job with this id is in the state {state}")
    return deal


def _pot(job: str, deal: Job) -> str:
    stage = deal["stage"]
    return f"{job}/{stage}"
