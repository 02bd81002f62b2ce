"""`keptword simulate`."""

import os
import secrets
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from keptword.cli.output import json_option, note, result, say

if TYPE_CHECKING:
    from keptword_devnet.research.simulator import Report

MAX_FAILURES = 20
SEEDS_AT_ONCE = 2000
_SLOWEST = ("slowest_resume_ms", "slowest_height_ms", "slowest_height_with_liar_ms")


@click.command()
@click.option("--seed", type=click.IntRange(0, 2**63), help="The first seed. By default, a random one.")
@click.option("--seeds", type=click.IntRange(1, 10**9), default=1, help="How many seeds to run, counting up.")
@click.option("--workers", type=click.IntRange(1, 256), help="Processes to use. By default, one a core.")
@click.option("--trace", is_flag=True, help="Print each fault and commit of a single seed.")
@json_option
def simulate(seed: int | None, seeds: int, workers: int | None, trace: bool, as_json: bool) -> None:
    """Test consensus under simulated crashes, partitions and lying validators.

    The real engine and ledger run on a fake clock, network and disk. A seed repeats its run exactly.
    The exit status is 1 if any seed breaks a promise; the run stops after 20 that do.

    Example: keptword simulate --seed 1 --seeds 200
    """
    if trace and seeds > 1:
        raise click.UsageError("--trace follows one seed; leave out --seeds")
    first = secrets.randbelow(2**32) if seed is None else seed
    totals = dict.fromkeys(("seeds", "blocks", "transactions", "faults", "highest_round", *_SLOWEST), 0)
    failures: list[Report] = []
    for report in _reports(range(first, first + seeds), workers or os.cpu_count() or 1, trace):
        totals["seeds"] += 1
        for name in ("blocks", "transactions", "faults"):
            totals[name] += getattr(report, name)
        totals["highest_round"] = max(totals["highest_round"], report.highest_round)
        waits_ms = (
            report.resumed_ms,
            report.slowest_height_ms,
            report.slowest_height_ms * bool(report.liars),
        )
        for name, wait_ms in zip(_SLOWEST, waits_ms, strict=True):
            totals[name] = max(totals[name], wait_ms)
        if report.check:
            failures.append(report)
            if len(failures) == MAX_FAILURES:
                break
        if totals["seeds"] % 500 == 0:
            note(f"{totals['seeds']} of {seeds} seeds run, {len(failures)} failed")

    def for_people() -> None:
        if seeds == 1:
            say(f"Seed {first}: {report.scenario}. Fingerprint {report.fingerprint}.")
        for failure in failures:
            say(f"Seed {failure.seed} FAILED the check '{failure.check}': {failure.detail}")
            say(f"  To see how: keptword simulate --seed {failure.seed} --trace")
        say(
            f"{totals['seeds'] - len(failures)} of {totals['seeds']} seeds from {first} passed: "
            f"{totals['blocks']} blocks, {totals['transactions']} transactions, {totals['faults']} faults."
        )
        say(
            f"Once the faults had ended, the slowest height took {totals['slowest_height_ms'] / 1000:.1f} s of "
            f"simulated time, and the slowest with a liar at work {totals['slowest_height_with_liar_ms'] / 1000:.1f} s."
        )

    document = {"seed": first, "ok": not failures, **totals, "failures": [*map(asdict, failures)]}
    if seeds == 1:
        document |= {"scenario": report.scenario, "fingerprint": report.fingerprint}
    result(as_json, document, for_people)
    if failures:
        raise SystemExit(1)


def _reports(seeds: range, workers: int, trace: bool) -> "Iterator[Report]":
    import multiprocessing
    import signal

    from keptword_devnet.research.simulator import simulate

    if workers == 1 or len(seeds) == 1:
        yield from (simulate(seed, note if trace else None) for seed in seeds)
        return
    ignore_interrupts = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(
        min(workers, len(seeds)), signal.signal, ignore_interrupts
    ) as pool:
        for start in range(0, len(seeds), SEEDS_AT_ONCE):
            yield from pool.imap(simulate, seeds[start : start + SEEDS_AT_ONCE], chunksize=4)
