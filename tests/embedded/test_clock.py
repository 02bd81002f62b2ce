import pytest

from keptword.engines.clock import MAX_STEP_MS, SETTLE_MS, ClockWatch, chain_ahead, wall_ms

START_MS = 1_700_000_000_000
DAY_MS = 86_400_000


class Host:
    def __init__(self):
        self.elapsed_ms = self.error_ms = 0
        self.watch = ClockWatch(lambda: self.true_ms + self.error_ms, lambda: self.elapsed_ms)

    @property
    def true_ms(self):
        return START_MS + self.elapsed_ms


@pytest.mark.parametrize(("error_ms", "words"), [(2 * DAY_MS, "2 days ahead"), (-600_000, "10 minutes back")])
def test_a_step_that_is_taken_back_is_named_and_never_believed(error_ms, words):
    host = Host()
    host.error_ms = error_ms
    for host.elapsed_ms in (0, 1000, SETTLE_MS - 1):
        assert host.watch.now_ms() == host.true_ms
        assert words in host.watch.doubt()
    host.elapsed_ms, host.error_ms = SETTLE_MS, 0
    assert (host.watch.now_ms(), host.watch.doubt()) == (host.true_ms, None)


def test_a_step_that_lasts_is_believed_and_a_further_step_starts_the_wait_again():
    host = Host()
    host.error_ms = DAY_MS
    assert host.watch.doubt()
    host.elapsed_ms, host.error_ms = SETTLE_MS, 3 * DAY_MS
    assert host.watch.now_ms() == host.true_ms
    host.elapsed_ms = 2 * SETTLE_MS
    assert (host.watch.now_ms(), host.watch.doubt()) == (host.true_ms + 3 * DAY_MS, None)


def test_sleep_and_small_corrections_are_believed_at_once():
    host = Host()
    host.elapsed_ms, host.error_ms = 9 * DAY_MS, MAX_STEP_MS
    assert (host.watch.now_ms(), host.watch.doubt()) == (host.true_ms + MAX_STEP_MS, None)


def test_the_real_clocks_agree():
    watch = ClockWatch()
    assert wall_ms() <= watch.now_ms() <= wall_ms()
    assert watch.doubt() is None


def test_a_chain_that_is_ahead_of_the_clock_is_named():
    assert chain_ahead(START_MS + 10_000, START_MS) is chain_ahead(0, START_MS) is None
    assert "2 days ahead" in chain_ahead(START_MS + 2 * DAY_MS - 5000, START_MS)
