"""Sends an approved import. The chain says which batch comes next, so any run can go on where another stopped."""

from keptword.client.clients import Client
from keptword.errors import Refusal
from keptword.protocol.keys import Key
from keptword_devnet.tools.importing.plan import Plan
from keptword_devnet.tools.importing.survey import read_imports
from keptword_devnet.tools.replay.progress import Progress

_BATCHES_AT_ONCE = 8


def send_batches(client: Client, admin: Key, plan: Plan, progress: Progress) -> None:
    """A batch that another run has sent fails, and changes nothing. That is an error only if the import is stuck."""
    hashes, total = [*plan.batches], len(plan.orders)
    done, failure = -1, ""
    while True:
        current = read_imports(client)[-1]
        recorded = current.before + current.recorded - plan.before
        if not current.next_batch and recorded == total:
            progress("Importing orders", total, total)
            return
        if current.next_batch not in plan.batches:
            raise Refusal(
                "stale_import", "the admins have approved another import meanwhile; run this one again"
            )
        if recorded == done:
            raise Refusal("import_stuck", f"{failure}. Mend that, and run the same command again")
        progress("Importing orders", done := recorded, total)
        start = hashes.index(current.next_batch)
        batches = [plan.batches[each] for each in hashes[start : start + _BATCHES_AT_ONCE]]
        txs = [client.sign(admin, "market", "import_batch", batch) for batch in batches]
        first = client.send_batch(txs, events=False)[0]
        failure = f"a batch ended with {first['error']}: {first.get('detail')}"
