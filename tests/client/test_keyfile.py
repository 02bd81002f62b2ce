import stat

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from keptword import KeptwordError, Key, key_path, load_key, save_key
from keptword.client.home import key_names

KEY = Key(bytes(range(32)))


@pytest.fixture
def path(tmp_path):
    save_key(KEY, tmp_path / "keys/alice.pem")
    return tmp_path / "keys/alice.pem"


def refusal(action, *args):
    with pytest.raises(KeptwordError) as raised:
        action(*args)
    return raised.value


def test_a_key_file_is_private_pkcs8(path):
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert serialization.load_pem_private_key(path.read_bytes(), None).private_bytes_raw() == KEY.seed


def test_a_key_is_never_overwritten(path):
    assert refusal(save_key, Key.generate(), path).code == "key_exists"
    assert load_key(path).address == KEY.address
    assert [*path.parent.iterdir()] == [path]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "  \n\n    ", " "])
def test_editors_do_not_spoil_a_key(path, encoding, line_end):
    path.write_bytes(f"Zoë's key\n{path.read_text()}".replace("\n", line_end).encode(encoding))
    assert load_key(path).address == KEY.address


def test_a_passphrase_comes_from_the_caller_or_the_environment(tmp_path, monkeypatch):
    path = tmp_path / "locked.pem"
    monkeypatch.delenv("KEPTWORD_PASSPHRASE", raising=False)
    save_key(KEY, path, "sésame")
    assert refusal(load_key, path).code == "passphrase_needed"
    assert refusal(load_key, path, "sesame").code == "bad_passphrase"
    assert load_key(path, "sésame").address == KEY.address
    monkeypatch.setenv("KEPTWORD_PASSPHRASE", "sésame")
    assert load_key(path).address == KEY.address


def test_a_passphrase_is_asked_for_at_a_terminal(tmp_path, monkeypatch):
    save_key(KEY, tmp_path / "locked.pem", "sesame")
    monkeypatch.delenv("KEPTWORD_PASSPHRASE", raising=False)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda prompt: "sesame")
    assert load_key(tmp_path / "locked.pem").address == KEY.address


def test_what_is_no_key_is_named(path):
    other = ec.generate_private_key(ec.SECP256R1())
    pem, formats = serialization.Encoding.PEM, serialization.PublicFormat
    cases = {
        other.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ): "not an Ed25519",
        other.public_key().public_bytes(pem, formats.SubjectPublicKeyInfo): "marked PUBLIC KEY",
        path.read_bytes()[:60]: "no whole PEM block",
        path.read_bytes().replace(b"MC4C", b"MC"): "damaged",
    }
    for content, cause in cases.items():
        path.write_bytes(content)
        assert cause in refusal(load_key, path).detail
    assert refusal(load_key, path.with_name("missing.pem")).code == "no_key"


def test_any_name_stays_inside_the_keys_folder(tmp_path):
    names = ["../up", "/etc/x", "a/b", "a%2Fb", ".hidden", "C:\\x", "Zoë Å", "a.pem"]
    for name in names:
        assert key_path(name, tmp_path).parent == tmp_path / "keys"
        save_key(KEY, key_path(name, tmp_path))
    assert key_names(tmp_path) == sorted(names)
