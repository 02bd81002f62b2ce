"""Refuses a change of validators that would stop the chain, which could then make no block to undo it."""

from collections.abc import Mapping
from typing import Any

from keptword.client.clients import Client
from keptword.errors import Refusal
from keptword.protocol.validators import Validator, quorum

_ADD, _REMOVE = "members.add_validator", "members.remove_validator"


def check_quorum(client: Client, call: str, args: Mapping[str, Any]) -> None:
    """Judge by whom the node that answers can hear. Whatever else is wrong with the call, its contract will say."""
    if call not in (_ADD, _REMOVE):
        return
    answer, key = client.get("/v1/validators"), args.get("key")
    sitting = [Validator(each["key"], each["name"], each["power"]) for each in answer["validators"]]
    after = [validator for validator in sitting if validator.key != key]
    if call == _ADD and len(after) == len(sitting) and type(power := args.get("power", 1)) is int:
        after.append(Validator(str(key), str(args.get("name")), power))
    elif call == _ADD or len(after) in (0, len(sitting)):
        return
    online = {each["key"] for each in answer["validators"] if each["online"]}
    # A node of the first release lists only its links, and those only on the embedded engine.
    online.update(answer.get("observers_online", [peer["key"] for peer in answer.get("peers", ())]))
    heard, needed = sum(each.power for each in after if each.key in online), quorum(after)
    if heard < needed:
        absent = ", ".join(sorted(each.name for each in after if each.key not in online))
        raise Refusal(
            "no_quorum",
            f"this would stop the chain: a block would need a voting power of {needed}, and only {heard} is online. "
            f"The node that answered does not hear {absent}. Start what is missing (a newcomer as an observer), "
            "or give `keptword validators add` or `remove` the option --force",
        )
