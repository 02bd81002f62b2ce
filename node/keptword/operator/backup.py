"""Backups of the ledger and, on CometBFT, of its blocks.

A backup holds neither a key nor the engine's record of what that key has signed. So a restore can never wind
that record back: the engine either still has the true one, or has none and sits out until it is safe to vote.
"""

import json
import os
import shutil
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from hashlib import file_digest, sha256
from itertools import chain
from pathlib import Path
from typing import Any

from keptword.errors import Halt, Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.operator import lock
from keptword.operator.comet_blocks import copy_blocks, has_blocks
from keptword.operator.control import Entry, chunks, read_snapshot
from keptword.operator.files import read_text, sync, write_text, writing
from keptword.operator.home import GENESIS, Home
from keptword.operator.offline import open_store
from keptword.protocol.encoding import pack
from keptword.protocol.genesis import Genesis

MANIFEST = "backup.json"
FORMAT = 1
_COMET = "cometbft"


def backup(home: Home, target: Path) -> dict[str, Any]:
    """Copy the ledger as of one block into a new folder, which appears only once it is whole."""
    genesis = home.genesis()
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise Refusal("backup_exists", f"{target} exists, and a backup overwrites nothing; choose a new name")
    with _draft(target.absolute().with_name(f".{target.absolute().name}.{os.getpid()}")) as draft:
        digest = sha256()
        with closing(LevelStore(Home(draft).ledger)) as copy, closing(_snapshot(home, genesis)) as snapshot:
            for chunk in snapshot:
                _absorb(digest, chunk)
                copy.write(dict(chunk), sync=False)
            tip = Ledger(genesis, copy, migrate=False).tip
        # After the ledger, because CometBFT can replay blocks into a ledger that is behind it, and not the reverse.
        if has_blocks(home.engine_data(_COMET)):
            copy_blocks(home.engine_data(_COMET), Home(draft).engine_data(_COMET))
        _absorb(digest, _comet_files(Home(draft)))
        manifest = {
            "format": FORMAT,
            "chain_id": genesis.chain_id,
            "height": tip.height,
            "app_hash": tip.app_hash.hex(),
            "created_at": int(time.time()),
            "digest": digest.hexdigest(),
        }
        write_text(draft / GENESIS, genesis.to_json())
        write_text(draft / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        _move_in(draft, target)
    return manifest


def restore(home: Home, source: Path, accept_loss: bool = False) -> dict[str, Any]:
    """Put a backup in place of the home's ledger, once it is known to be whole. The old ledger is kept."""
    manifest, genesis = _read_manifest(source), home.genesis()
    if Home(source).genesis().hash != genesis.hash:
        raise Refusal(
            "other_chain", f"{source} is a backup of another chain than {home.path / GENESIS} names"
        )
    Home(source).need_ledger()
    with lock.hold(home.path), _draft(home.data / "restoring") as folder:
        draft, comet = Home(folder), home.engine_data(_COMET)
        # Plain copies of the bytes, because the backup may be read-only and opening a database writes to it.
        for file in filter(Path.is_file, Home(source).data.rglob("*")):
            target = folder / file.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
        try:
            with closing(LevelStore(draft.ledger)) as copy:
                digest = sha256()
                _absorb(digest, chain(copy.snapshot(), _comet_files(draft)))
                whole = digest.hexdigest() == manifest["digest"]
                validators = Ledger(genesis, copy, migrate=False).validators if whole else ()
        except Halt as halt:
            if halt.code == "disk_full":
                raise
            whole = False
        if not whole:
            raise Refusal("bad_backup", f"{source} has changed since it was made; restore another backup")
        rewinds = len(validators) == 1 and not has_blocks(comet)
        if rewinds and not accept_loss:
            raise Refusal(
                "only_validator",
                f"this chain has one validator. If it is this node, blocks after {manifest['height']} are lost, "
                "and it would sign others in their place; pass --accept-loss to go on",
            )
        replaced = home.data / f"ledger-replaced-{time.time_ns()}" if home.ledger.exists() else None
        if replaced:
            home.ledger.rename(replaced)
        _move_in(draft.ledger, home.ledger)
        if has_blocks(draft.engine_data(_COMET)) and not comet.exists():
            _move_in(draft.engine_data(_COMET), comet)
    return {**manifest, "replaced": str(replaced) if replaced else None, "only_validator": rewinds}


def _snapshot(home: Home, genesis: Genesis) -> Generator[list[Entry], None, None]:
    if lock.running_pid(home.path):
        yield from read_snapshot(home)
    else:
        with open_store(home, genesis) as store:
            yield from chunks(store.snapshot())


def _absorb(digest: Any, entries: Iterable[Entry]) -> None:
    for entry in entries:
        digest.update(pack(entry))


def _comet_files(home: Home) -> Iterator[Entry]:
    for path in sorted(home.engine_data(_COMET).glob("data/*.db/*")):
        with path.open("rb") as file:
            yield bytes(path.relative_to(home.data)), file_digest(file, "sha256").digest()


def _read_manifest(source: Path) -> dict[str, Any]:
    if not (source / MANIFEST).exists():
        raise Refusal(
            "bad_backup", f"{source} has no {MANIFEST}; name a folder that `keptword node backup` made"
        )
    try:
        manifest: dict[str, Any] = json.loads(read_text(source / MANIFEST, "bad_backup"))
        if manifest["format"] != FORMAT:
            raise Refusal("newer_format", f"{source} has format {manifest['format']!r}; upgrade keptword")
        return {name: manifest[name] for name in ("chain_id", "height", "app_hash", "created_at", "digest")}
    except (ValueError, LookupError, TypeError):
        raise Refusal("bad_backup", f"{source / MANIFEST} is damaged; restore another backup") from None


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    with writing(folder.parent):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(mode=0o700, parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _move_in(draft: Path, target: Path) -> None:
    for path in [*draft.rglob("*"), draft]:
        sync(path)
    draft.rename(target)
    sync(target.absolute().parent)
