"""Wires the ABCI application, CometBFT's process and its RPC into a node's engine."""

from collections.abc import Sequence
from typing import Any

from keptword.engines.cometbft.anchors import Anchors
from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.bundles import Bundles
from keptword.engines.cometbft.courier import Courier
from keptword.engines.cometbft.history import History
from keptword.engines.cometbft.home import Home
from keptword.engines.cometbft.peers import Doorkeeper
from keptword.engines.cometbft.restore import Restorer
from keptword.engines.cometbft.rpc import Rpc
from keptword.engines.cometbft.server import AbciServer
from keptword.engines.cometbft.settings import CometSettings, parse_address
from keptword.engines.cometbft.snapshots import Snapshots
from keptword.engines.cometbft.supervisor import Supervisor
from keptword.engines.cometbft.tasks import first_to_end
from keptword.errors import Halt
from keptword.node.node import Node
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx


class CometEngine:
    def __init__(self, node: Node, key: Key, settings: CometSettings) -> None:
        self._ledger = ledger = node.ledger
        self._home = home = Home(settings, ledger.genesis, key)
        self._rpc = rpc = Rpc(parse_address(settings.rpc, "rpc").from_inside)
        application, bundles, history = Application(node), Bundles(node), History(ledger)
        snapshots, restorer = Snapshots(ledger, history), Restorer(ledger, application, history)
        self._courier = Courier(node, bundles, rpc, wants_block=lambda: home.abstaining.present)
        self._anchors = Anchors(ledger, application, history, rpc)
        application.listeners += [bundles.committed, self._courier.stir]
        self._server = AbciServer(
            {
                "info": application.info,
                "init_chain": application.init_chain,
                "prepare_proposal": application.prepare_proposal,
                "process_proposal": application.process_proposal,
                "finalize_block": application.finalize_block,
                "commit": application.commit,
                "check_tx": bundles.check_tx,
                "query": Doorkeeper(ledger, settings, snapshots).query,
                "list_snapshots": snapshots.list_snapshots,
                "load_snapshot_chunk": snapshots.load_snapshot_chunk,
                "offer_snapshot": restorer.offer_snapshot,
                "apply_snapshot_chunk": restorer.apply_snapshot_chunk,
            }
        )
        self._supervisor = Supervisor(
            settings, key.address, ledger, home, application, restorer, self._courier, self._server, rpc
        )

    @property
    def ready(self) -> bool:
        home = self._home
        return self._supervisor.condition.caught_up and not (home.joining.present or home.abstaining.present)

    async def run(self) -> None:
        try:
            await first_to_end(
                self._supervisor.run(),
                self._server.fail_with_handlers(),
                self._courier.deliver(),
                self._courier.resend(),
                self._anchors.keep(),
            )
        except OSError as error:
            raise Halt(
                "cometbft_failed", f"cannot keep CometBFT's files in {self._home.path}: {error}"
            ) from None
        finally:
            await self._server.close()
            await self._rpc.close()
            self._home.remove_socket()

    def submitted(self, batch: Sequence[Tx]) -> None:
        self._courier.carry(batch)

    async def anchor(self, height: int) -> dict[str, Any]:
        return await self._anchors.get(height)

    def health(self) -> dict[str, Any]:
        supervisor = self._supervisor
        return {
            "validators": [
                {**validator._asdict(), "online": supervisor.online(validator.key)}
                for validator in self._ledger.validators
            ],
            "syncing": not self.ready,
            "cometbft": {
                "pid": supervisor.process.pid if supervisor.process else None,
                "version": supervisor.condition.version,
                "restarts": supervisor.restarts,
                "peers": len(supervisor.condition.peer_ids),
                "abstaining": self._home.abstaining.present,
            },
        }
