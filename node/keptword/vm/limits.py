"""The VM's bounds. Every validator must apply the same ones, so changing one forks existing chains."""

TX_GAS_LIMIT = 1_000_000
"""For a meter outside a chain. In a block the rules set the limit."""
CONSTANTS_GAS_LIMIT = 100_000

MAX_SOURCE_BYTES = 64 * 1024
MAX_NODES = 12_000
MAX_STATEMENT_NODES = 320
MAX_VARIABLES = 128
MAX_NAME_LENGTH = 64
MAX_BRACKET_DEPTH = 12
MAX_EXPRESSION_DEPTH = 32
MAX_BLOCK_DEPTH = 12
MAX_BRANCHES = 40
MAX_PARAMETERS = 32

MAX_CALL_DEPTH = 64
# Entering another contract goes through the ledger, which takes Python frames of its own.
CONTRACT_CALL_DEPTH = 4

MAX_VALUE_BYTES = 128 * 1024
MAX_VALUE_DEPTH = 16
MAX_MESSAGE_LENGTH = 1000

# Integers lie strictly between -INT_BOUND and INT_BOUND: room for the product of two stored ones.
INT_BITS = 128
INT_BOUND: int = 2**INT_BITS

# Text up to this long is compared and hashed within the fixed price of an operation.
SHORT_TEXT = 128
# A character takes up to 4 bytes, so this also bounds the memory that one unit of gas can claim.
CHARACTERS_PER_GAS = 8
