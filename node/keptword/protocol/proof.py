"""The version and the bounds of proofs, which nodes build and clients check. docs/proofs.md defines their form."""

from collections.abc import Mapping
from typing import Any

FORMAT = 1
MAX_VALIDATOR_CHANGES = 1000
MAX_EPOCHS = 5000

Proof = Mapping[str, Any]
