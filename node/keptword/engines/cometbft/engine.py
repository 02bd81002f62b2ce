"""Wires the ABCI application, CometBFT's process and its RPC into a node's engine."""

from collections.abc import Sequence
from typing import Any

from keptword.engines.clock import ClockWatch
from keptword.engines.cometbft.anchors import Anchors
from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.bundles import Bundles
from keptword.engines.cometbft.courier import Courier
from keptword.engines.cometbft.history import History
from keptword.engines.cometbft.home import Home
from keptword.engines.cometbft.peers import Doorkeeper
from keptword.engines.cometbft.readiness import Readiness
from keptword.engines.cometbft.restore import Restorer
from keptword.engines.cometbft.rpc import Rpc
from keptword.engines.cometbft.server import AbciServer
from keptword.engines.cometbft.settings import CometSettings, parse_address
from keptword.engines.cometbft.signer import Signer
from keptword.engines.cometbft.snapshots import Snapshots
from keptword.engines.cometbft.supervisor import Supervisor
from keptword.engines.cometbft.tasks import first_to_end
from keptword.errors import Halt
from keptword.node.engine import NotReady
from keptword.node.node import Node
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx


class CometEngine:
    def __init__(
        self, node: Node, key: Key, settings: CometSettings, clock: ClockWatch | None = None
    ) -> None:
        clock, peers = clock or ClockWatch(), [*settings.peer_addresses()]
        self._ledger = ledger = node.ledger
        self._home = home = Home(settings, ledger.genesis, key)
        self._rpc = rpc = Rpc(parse_address(settings.rpc, "rpc").from_inside)
        application, bundles, history = Application(node, clock), Bundles(node), History(ledger)
        snapshots, restorer = Snapshots(ledger, history), Restorer(ledger, application, history)
        self._courier = Courier(node, bundles, rpc, clock, wants_block=lambda: home.abstaining.present)
        self._anchors = Anchors(ledger, application, history, rpc)
        doorkeeper = Doorkeeper(ledger, key.address, peers, snapshots)
        application.listeners += [bundles.committed, doorkeeper.committed, self._courier.stir]
        self._server = AbciServer(
            {
                "info": application.info,
                "init_chain": application.init_chain,
                "prepare_proposal": application.prepare_proposal,
                "process_proposal": application.process_proposal,
                "finalize_block": application.finalize_block,
                "commit": application.commit,
                "check_tx": bundles.check_tx,
                "query": doorkeeper.query,
                "list_snapshots": snapshots.list_snapshots,
                "load_snapshot_chunk": snapshots.load_snapshot_chunk,
                "offer_snapshot": restorer.offer_snapshot,
                "apply_snapshot_chunk": restorer.apply_snapshot_chunk,
            }
        )
        signer = Signer(key.address, peers, ledger, home, application, clock, self._server.hang_up)
        self._readiness = readiness = Readiness(key.address, ledger, application, signer, doorkeeper, clock)
        self._supervisor = Supervisor(
            settings,
            key.address,
            ledger,
            home,
            application,
            signer,
            readiness,
            doorkeeper,
            restorer,
            self._courier,
            self._server,
            rpc,
        )

    @property
    def ready(self) -> bool:
        return self.not_ready is None

    @property
    def not_ready(self) -> NotReady | None:
        return self._readiness.not_ready()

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
        supervisor, readiness, validators = self._supervisor, self._readiness, self._ledger.validators
        others = {*self._ledger.observers, *supervisor.doorkeeper.listed_peers} - {
            each.key for each in validators
        }
        return {
            "validators": [
                {
                    **each._asdict(),
                    "online": readiness.online(each.key),
                    "newest_rules": readiness.newest_rules(each.key),
                }
                for each in validators
            ],
            "observers_online": sorted(filter(readiness.keeps_up, others)),
            "clock": readiness.clock_problem(),
            "syncing": not self.ready,
            "cometbft": {
                "pid": supervisor.process.pid if supervisor.process else None,
                "version": readiness.condition.version,
                "release": supervisor.release,
                "warning": supervisor.warning,
                "restarts": supervisor.restarts,
                "peers": len(readiness.condition.peer_ids),
                "abstaining": self._home.abstaining.present,
            },
        }
