"""What the marketplace's operator does once, with the admin's key, which the backend never sees."""

import secrets
import shutil
from base64 import b64encode
from pathlib import Path

import msgspec

from keptword import Client, Key, KeyStore, key_path, load_key, save_key
from keptword.client.answers import Power, Role
from keptword_devnet.launcher import Devnet

from .market import unless
from .settings import ARBITER, CARRIER, CURRENCY, SELLERS, Settings, load_settings

DAILY_LIMITS: dict[Power, int] = {"registrar": 500, "treasurer": 5_000_00}


def set_up(net: Devnet, shop_url: str, providers_url: str) -> Settings:
    """Fill the folder `backend` with all that the backend may know. A second run keeps the keys and the secrets."""
    backend = net.home / "backend"
    backend.mkdir(mode=0o700, exist_ok=True)
    places = {
        "shop_url": shop_url,
        "providers_url": providers_url,
        "node_url": net.urls[0],
        "node_token": net.token,
    }
    if (backend / "settings.json").exists():
        settings = msgspec.structs.replace(load_settings(backend), **places)
    else:
        names = ("passphrase", "stripe_secret", "easypost_secret", "relay_secret")
        settings = Settings(
            **places, **{name: f"whsec_{b64encode(secrets.token_bytes(32)).decode()}" for name in names}
        )
    (backend / "settings.new").write_bytes(msgspec.json.encode(settings))
    (backend / "settings.new").replace(backend / "settings.json")
    if not (backend / "genesis.json").exists():
        _admit(net, backend, settings)
        shutil.copy(net.home / "genesis.json", backend)
    return settings


def _admit(net: Devnet, backend: Path, settings: Settings) -> None:
    with (
        Client(net.urls, token=net.token) as chain,
        KeyStore(backend / "users.db", settings.passphrase) as users,
    ):
        chain.configure(net.admin, currency=CURRENCY)

        def admit(key: Key, name: str, *roles: Role) -> None:
            with unless("already_member"):
                chain.add_member(net.admin, key, name, roles)

        for power, limit in DAILY_LIMITS.items():
            admit(_key(backend / f"{power}.pem"), f"shop-{power}")
            chain.grant(net.admin, f"shop-{power}", power, limit)
        for seller in SELLERS:
            admit(users.identity(seller).key, seller, "seller")
        admit(users.identity(CARRIER).key, CARRIER, "carrier")
        # The arbiter keeps its own key, so that the backend cannot rule.
        admit(_key(key_path(ARBITER, net.home)), ARBITER, "arbiter")


def _key(path: Path) -> Key:
    if not path.exists():
        save_key(Key.generate(), path)
    return load_key(path)
