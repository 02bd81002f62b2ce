"""Everything that one node says to another. Any message may be lost, repeated or overtaken."""

from typing import Annotated, NamedTuple, get_args

import msgpack

from keptword.engines.embedded.shapes import reader
from keptword.errors import Refusal
from keptword.protocol.certificate import Certificate, Header, Vote
from keptword.protocol.encoding import pack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import MAX_BLOCK_TXS
from keptword.protocol.tx import MAX_BATCH
from keptword.protocol.validators import MAX_VALIDATORS

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_SMALL_MESSAGE_BYTES = 64 * 1024
"""For a message that carries no transactions."""
MAX_RANGE_BLOCKS = 256
MAX_VOTES = 4 * MAX_VALIDATORS

BlockTxs = Annotated[tuple[bytes, ...], MAX_BLOCK_TXS]


class Block(NamedTuple):
    header: Header
    raws: BlockTxs


class Status(NamedTuple):
    """Sent after each commit and as a heartbeat. The height is only a hint."""

    height: int
    voting: bool
    wants_block: bool
    life: Annotated[bytes, 16]


class Proposal(NamedTuple):
    round: int
    block: Block
    cited: Certificate | None
    """For a block that is proposed again: the prevote quorum of an earlier round."""
    signature: bytes

    @property
    def height(self) -> int:
        return self.block.header.height

    @property
    def valid_round(self) -> int:
        return -1 if self.cited is None else self.cited.round


class Votes(NamedTuple):
    height: int
    votes: Annotated[tuple[Vote, ...], MAX_VOTES]


class WantProposal(NamedTuple):
    height: int
    round: int


class Txs(NamedTuple):
    """What is still pending of the batches numbered `after + 1` to `upto` of the sender's stream."""

    stream: bytes
    """Empty for transactions that are relayed outside any stream."""
    after: int
    upto: int
    height: int
    """The sender admitted them at this height. An earlier state might refuse them."""
    batches: Annotated[tuple[Annotated[tuple[bytes, ...], MAX_BATCH], ...], MAX_BATCH]
    """As the clients sent them, because a mempool keeps order and shares out blocks by batch."""


class TxsTaken(NamedTuple):
    stream: bytes
    upto: int


class Fetch(NamedTuple):
    first: int


class SealedBlock(NamedTuple):
    seal: bytes
    raws: BlockTxs


class Blocks(NamedTuple):
    first: int
    blocks: Annotated[tuple[SealedBlock, ...], MAX_RANGE_BLOCKS]


class Ask(NamedTuple):
    """From a validator with no record of its votes. `life` is drawn anew whenever the record is lost."""

    life: Annotated[bytes, 16]


class Answer(NamedTuple):
    life: bytes
    height: int
    first_life: bool
    """Whether the asker has never come to us with another life."""


class Address(NamedTuple):
    key: bytes
    url: str
    time_ms: int
    signature: bytes


class Addresses(NamedTuple):
    addresses: Annotated[tuple[Address, ...], MAX_VALIDATORS + 1]


# A message's tag on the wire is its position here, so new kinds go last.
Message = (
    Status | Proposal | Votes | WantProposal | Txs | TxsTaken | Fetch | Blocks | Ask | Answer | Addresses
)
_KINDS = get_args(Message)
_TAGS = {kind: bytes([tag]) for tag, kind in enumerate(_KINDS)}


def encode_message(message: Message) -> bytes:
    return _TAGS[type(message)] + pack(message)


def decode_message(data: bytes) -> Message:
    try:
        kind = _KINDS[data[0]]
        if len(data) > (MAX_MESSAGE_BYTES if kind in (Proposal, Txs, Blocks) else MAX_SMALL_MESSAGE_BYTES):
            raise ValueError("it is too large for its kind")
        fields = msgpack.unpackb(data[1:], use_list=False, max_array_len=MAX_BLOCK_TXS, max_map_len=0)
        message: Message = reader(kind)(fields)
    except (IndexError, ValueError, TypeError, OverflowError) as error:
        raise Refusal("malformed", f"a message cannot be read: {error}") from None
    return message


def proposal_message(genesis: Genesis, header: Header, round: int, valid_round: int) -> bytes:
    fields = [genesis.chain_id, genesis.hash, header.height, round, valid_round, header.hash]
    return b"keptword/proposal/1\n" + pack(fields)
