"""The manual's table of steps and its diagram are drawn from the contract's table.

`python -m tests.escrow.test_page` draws them again.
"""

import re
from collections import defaultdict
from pathlib import Path

from keptword.projections.order_table import table_under
from keptword.rules.versions import NEWEST
from keptword.vm import compile_contract

PAGE = Path(__file__).parents[2] / "docs/escrow.md"
DRAWN = re.compile(r"(?<=<!-- drawn from STEPS -->\n).*(?=<!-- end -->)", re.DOTALL)
TABLE = table_under(NEWEST)


def drawing():
    rows = ["| Step | State | Who must act | By | Otherwise |", "|---|---|---|---|---|"]
    arrows = defaultdict(dict)
    for name, step in TABLE.steps.items():
        otherwise = step["otherwise"].format(unruled="the [default](#disputes) applies")
        action = f"The {step['role']} must {step['action'].rstrip(',')}."
        rows.append(
            f"| `{name}` | `{step['state']}` | {action} | {step['deadline']} | {otherwise.capitalize()}. |"
        )
        for move, targets in step["may"].items():
            # Calls that lead to the same place from most steps would hide the rest.
            if move == "buyer dispute" or not move.endswith(("confirm", "call_off", "withdraw", "dispute")):
                for target in targets.split():
                    arrows[name, target][move.split()[1]] = None
    lines = [f"    {start} -->|{', '.join(calls)}| {end}" for (start, end), calls in arrows.items()]
    lines += [f"    {name} -.-> {step['then']}" for name, step in TABLE.steps.items()]
    lines += [
        f"    {state}([{state}])" for state in TABLE.states if any(it.endswith(f" {state}") for it in lines)
    ]
    return "\n".join([*rows, "", "```mermaid", "flowchart TD", *lines, "```", ""])


def test_the_page_shows_the_contracts_table():
    assert DRAWN.search(PAGE.read_text())[0] == drawing()


def test_the_page_names_every_call_argument_ending_and_code():
    source, page = NEWEST.contracts["escrow"], PAGE.read_text()
    methods = compile_contract(source, "escrow.py", NEWEST.dialect).methods
    names = {*methods, *TABLE.states, *(param.name for it in methods.values() for param in it.params)}
    names |= {*re.findall(r'"((?:bad|too|wrong|no|missing|same)_[a-z_]+)"', source)}
    assert names - {*re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page)))} == set()


def test_the_table_has_no_dead_end():
    endings = {state for state in TABLE.states if not TABLE.is_open(state)}
    for name, step in TABLE.steps.items():
        assert {*" ".join(step["may"].values()).split()} <= {*TABLE.steps, *endings}
        for _ in TABLE.steps:
            name = TABLE.steps[name]["then"] if name in TABLE.steps else name
        assert name in endings


if __name__ == "__main__":
    PAGE.write_text(DRAWN.sub(lambda _: drawing(), PAGE.read_text()))
