"""CometBFT's settings from the node's environment, such as `CMT_P2P_SEND_RATE`.

CometBFT itself heeds such a variable only if its config file names the setting. So the node writes each one into that
file, and warns of every one that has no effect.
"""

import logging
from collections.abc import Mapping

PREFIX = "CMT"
SETTINGS = {
    "": "proxy_app moniker db_backend log_level log_format priv_validator_laddr abci filter_peers "
    "event_bus_buffer_capacity",
    "rpc": "laddr cors_allowed_origins cors_allowed_methods cors_allowed_headers grpc_laddr "
    "grpc_max_open_connections unsafe max_open_connections max_subscription_clients max_subscriptions_per_client "
    "experimental_subscription_buffer_size experimental_websocket_write_buffer_size "
    "experimental_close_on_slow_client timeout_broadcast_tx_commit max_request_batch_size max_body_bytes "
    "max_header_bytes tls_cert_file tls_key_file pprof_laddr",
    "p2p": "laddr external_address seeds persistent_peers addr_book_file addr_book_strict max_num_inbound_peers "
    "max_num_outbound_peers unconditional_peer_ids persistent_peers_max_dial_period flush_throttle_timeout "
    "max_packet_msg_payload_size send_rate recv_rate pex seed_mode private_peer_ids allow_duplicate_ip "
    "handshake_timeout dial_timeout",
    "mempool": "type recheck recheck_timeout broadcast wal_dir size max_txs_bytes cache_size "
    "keep-invalid-txs-in-cache max_tx_bytes max_batch_bytes "
    "experimental_max_gossip_connections_to_persistent_peers "
    "experimental_max_gossip_connections_to_non_persistent_peers",
    "statesync": "enable temp_dir rpc_servers trust_period trust_height trust_hash discovery_time "
    "chunk_request_timeout chunk_fetchers max_snapshot_chunks",
    "blocksync": "version",
    "consensus": "timeout_propose timeout_propose_delta timeout_prevote timeout_prevote_delta timeout_precommit "
    "timeout_precommit_delta timeout_commit skip_timeout_commit create_empty_blocks create_empty_blocks_interval "
    "peer_gossip_sleep_duration peer_query_maj23_sleep_duration double_sign_check_height block_time_tolerance",
    "storage": "discard_abci_responses",
    "tx_index": "indexer psql-conn",
    "instrumentation": "prometheus prometheus_listen_addr max_open_connections namespace",
}
"""By section, the settings of the pinned release that an operator may give."""
RESERVED = (
    "CMT_HOME",
    "CMT_DB_DIR",
    "CMT_GENESIS_FILE",
    "CMT_NODE_KEY_FILE",
    "CMT_PRIV_VALIDATOR_KEY_FILE",
    "CMT_PRIV_VALIDATOR_STATE_FILE",
    "CMT_CONSENSUS_WAL_FILE",
)
"""The node guards against signing twice by what it finds in these places, so they cannot move."""

log = logging.getLogger("keptword.cometbft")


def variable(section: str, name: str) -> str:
    return "_".join(filter(None, (PREFIX, section, name))).upper().replace("-", "_")


def read_overrides(environment: Mapping[str, str]) -> dict[tuple[str, str], str]:
    """The values by section and name. They stay text, which CometBFT converts as it would a variable."""
    known = {
        variable(section, name): (section, name)
        for section, names in SETTINGS.items()
        for name in names.split()
    }
    overrides = {}
    for given, value in sorted(environment.items()):
        if not given.startswith(PREFIX) or not value:
            continue
        # CometBFT takes CMTMONIKER for CMT_MONIKER.
        name = f"{PREFIX}_{given.removeprefix(PREFIX).removeprefix('_')}"
        if name in known:
            overrides[known[name]] = value
        else:
            cause = (
                "the node keeps those files in its home" if name in RESERVED else "there is no such setting"
            )
            log.warning("%s has no effect on CometBFT: %s", given, cause, extra={"code": "ignored_setting"})
    return overrides
