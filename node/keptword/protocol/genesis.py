"""The genesis: everything that is fixed when a chain is born, and all that a client needs in order to check proofs."""

import difflib
import json
import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple, Self

from keptword.errors import Refusal
from keptword.protocol.encoding import encode
from keptword.protocol.names import MAX_AMOUNT, NAME_RULE, is_address, is_name
from keptword.protocol.validators import MAX_POWER, MAX_VALIDATORS, Validator, Validators

FORMAT = 1
MAX_GENESIS_BYTES = 1024 * 1024
ENGINES = ("embedded", "cometbft")
BUILT_INS = ("clock", "escrow", "market", "members", "token")
DAY = 86_400
LAST_TIME = 253_402_300_799
"""The last second of the year 9999."""
DEFAULT_WINDOWS = {"report": DAY, "grace": 14 * DAY, "review": 3 * DAY, "ruling": 14 * DAY}

_FIELDS = (
    *("chain_id", "created_at", "validators", "admins", "admin_threshold", "engine", "dev", "pinned_clock"),
    *("categories", "band_edges", "epoch_seconds", "fee_bps", "windows", "outage_seconds", "contracts"),
)
"""What format 1 holds and hashes. One more field would make every existing genesis another chain's."""
_RULES = re.compile(r"^RULES = ([1-9][0-9]{0,5})$", re.MULTILINE)


class Admin(NamedTuple):
    address: str
    name: str


@dataclass(frozen=True)
class Genesis:
    chain_id: str
    created_at: int
    validators: Validators
    admins: tuple[Admin, ...]
    contracts: Mapping[str, str] = field(repr=False)
    """The source of the built-in contracts, until the chain's admins change its rules."""
    admin_threshold: int = 1
    engine: str = "embedded"
    dev: bool = False
    """Whether admins may move market time."""
    pinned_clock: int | None = None
    """On a dev chain: market time starts here and moves only when told."""
    categories: tuple[str, ...] = ("general",)
    band_edges: tuple[int, ...] = (5000, 15000, 50000)
    epoch_seconds: int = 7 * DAY
    fee_bps: int = 100
    windows: Mapping[str, int] = field(default_factory=DEFAULT_WINDOWS.copy)
    outage_seconds: int = 60
    """A block that comes this much later than a due timer shows that the chain was down."""

    def __post_init__(self) -> None:
        _validate(self)
        object.__setattr__(self, "validators", tuple(sorted(self.validators)))

    @cached_property
    def hash(self) -> bytes:
        return sha256(b"keptword/genesis/1\n" + encode(self.to_document())).digest()

    @cached_property
    def rules(self) -> int:
        """The version that the chain starts on, which its `market` contract states from rules 2 on.

        It is no field of its own, so that a client of the first release can still read the file and check proofs.
        """
        stated = _RULES.search(self.contracts["market"])
        return int(stated[1]) if stated else 1

    def band(self, price: int) -> int:
        return bisect_right(self.band_edges, price)

    def to_document(self) -> dict[str, Any]:
        document = {name: getattr(self, name) for name in _FIELDS}
        document["validators"] = [validator._asdict() for validator in self.validators]
        document["admins"] = [admin._asdict() for admin in self.admins]
        document["contracts"] = dict(self.contracts)
        return {"format": FORMAT, **document, "windows": dict(self.windows)}

    def to_json(self) -> str:
        return json.dumps(self.to_document(), indent=2) + "\n"

    @classmethod
    def from_json(cls, data: bytes | str) -> Self:
        """Read a genesis file, in UTF-8 or UTF-16, with or without a byte-order mark."""
        _need(len(data) <= MAX_GENESIS_BYTES, f"it is larger than {MAX_GENESIS_BYTES} bytes")
        try:
            text = data.lstrip("\ufeff") if isinstance(data, str) else data
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise Refusal("bad_genesis", f"genesis: it is not valid JSON: {error}") from None
        return cls.from_document(document)

    @classmethod
    def from_document(cls, document: Any) -> Self:
        _need(isinstance(document, dict), "it must be a JSON object")
        values = dict(document)
        version = values.pop("format", None)
        _need(type(version) is int and version > 0, f"'format' must be the number {FORMAT}")
        _need(
            version == FORMAT, f"it has format {version!r}, and this release reads {FORMAT}; upgrade keptword"
        )
        required = ("chain_id", "created_at", "validators", "admins", "contracts")
        _check_keys(values, "the top level", _FIELDS, required)
        for name in ("validators", "admins", "categories", "band_edges"):
            if name in values:
                _need(isinstance(values[name], list | tuple), f"'{name}' must be a list")
                values[name] = tuple(values[name])
        for entry in values["validators"]:
            _check_keys(entry, "a validator", Validator._fields, ("key", "name"))
        for entry in values["admins"]:
            _check_keys(entry, "an admin", Admin._fields, Admin._fields)
        values["validators"] = tuple(Validator(**entry) for entry in values["validators"])
        values["admins"] = tuple(Admin(**entry) for entry in values["admins"])
        return cls(**values)


def _need(condition: object, problem: str) -> None:
    if not condition:
        raise Refusal("bad_genesis", f"genesis: {problem}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _distinct([name for name, _ in pairs], "setting")
    return dict(pairs)


def _distinct(values: Iterable[str], what: str) -> None:
    seen = set()
    for value in values:
        _need(value not in seen, f"the {what} {value!r} appears twice")
        seen.add(value)


def _check_keys(entry: Any, where: str, known: Iterable[str], required: Iterable[str]) -> None:
    _need(isinstance(entry, Mapping), f"{where} must be an object")
    for name in entry:
        if name not in known:
            hints = [f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, n=1)]
            _need(False, f"unknown setting {name!r} in {where}{''.join(hints)}")
    for name in required:
        _need(name in entry, f"{name!r} is missing from {where}")


def _number(value: Any, name: str, low: int, high: int) -> None:
    _need(
        type(value) is int and low <= value <= high, f"'{name}' must be a whole number from {low} to {high}"
    )


def _names(names: list[Any], what: str) -> None:
    for name in names:
        _need(type(name) is str and is_name(name), f"the {what} {name!r} must be {NAME_RULE}")
    _distinct(names, what)


def _keys(keys: list[Any], what: str) -> None:
    _need(1 <= len(keys) <= MAX_VALIDATORS, f"there must be 1 to {MAX_VALIDATORS} {what}s")
    for key in keys:
        _need(type(key) is str and is_address(key), f"the {what} key {key!r} is not 64 lowercase hex digits")
    _distinct(keys, f"{what} key")


def _validate(genesis: Genesis) -> None:
    _need(
        type(genesis.chain_id) is str and re.fullmatch(r"[A-Za-z0-9._-]{1,50}", genesis.chain_id),
        "'chain_id' must be 1 to 50 letters, digits, dots, dashes or underscores",
    )
    _need(genesis.engine in ENGINES, f"'engine' must be {' or '.join(ENGINES)}")
    _need(type(genesis.dev) is bool, "'dev' must be true or false")
    _number(genesis.created_at, "created_at", 0, LAST_TIME)
    if genesis.pinned_clock is not None:
        _need(genesis.dev, "only a dev chain may have a 'pinned_clock'")
        _number(genesis.pinned_clock, "pinned_clock", 0, LAST_TIME)
    _keys([validator.key for validator in genesis.validators], "validator")
    _names([validator.name for validator in genesis.validators], "validator name")
    for validator in genesis.validators:
        _number(validator.power, "power", 1, MAX_POWER)
    _keys([admin.address for admin in genesis.admins], "admin")
    _names([admin.name for admin in genesis.admins], "admin name")
    _number(genesis.admin_threshold, "admin_threshold", 1, len(genesis.admins))
    _need(len(genesis.categories) <= 1000, "there may be at most 1000 categories")
    _names([*genesis.categories], "category")
    _need(len(genesis.band_edges) < 16, "there may be at most 15 band edges")
    floor = 0
    for edge in genesis.band_edges:
        _number(edge, "band_edges", floor + 1, MAX_AMOUNT)
        floor = edge
    _number(genesis.epoch_seconds, "epoch_seconds", 60, 366 * DAY)
    _number(genesis.fee_bps, "fee_bps", 0, 5000)
    _number(genesis.outage_seconds, "outage_seconds", 5, DAY)
    _check_keys(genesis.windows, "'windows'", DEFAULT_WINDOWS, DEFAULT_WINDOWS)
    for name, seconds in genesis.windows.items():
        _number(seconds, name, 1, 366 * DAY)
    _check_keys(genesis.contracts, "'contracts'", BUILT_INS, BUILT_INS)
    _need(
        all(type(source) is str for source in genesis.contracts.values()), "a contract's source must be text"
    )
