import time

from keptword.engines.embedded.addresses import AddressBook
from keptword.testing import named_key

MOVER = named_key("mover")


def test_an_address_signed_under_a_future_clock_gives_way_to_the_next(tmp_path, monkeypatch):
    def book(url=None):
        made = AddressBook(tmp_path, bytes(32), lambda key: True)
        if url:
            made.advertise(MOVER, url)
        return made

    def tell(speaker, listener):
        return listener.learn(speaker.message().addresses)

    peer, moved, next_year_ns = book(), book("http://127.0.0.1:2"), time.time_ns() + 365 * 86_400 * 10**9
    with monkeypatch.context() as wrong_clock:
        wrong_clock.setattr(time, "time_ns", lambda: next_year_ns)
        assert tell(book("http://127.0.0.1:1"), peer)
    assert not tell(moved, peer)
    assert tell(peer, moved) and tell(moved, peer)
    assert peer.urls() == {MOVER.address: "http://127.0.0.1:2"}
    assert not tell(peer, moved) and moved.urls() == {}
