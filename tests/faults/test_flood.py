from keptword import Client, Key
from tests.support import get

BURNER = """
from keptword.host import export

@export
def burn() -> None:
    while True:
        pass
"""


def test_one_member_flooding_with_the_dearest_calls_does_not_starve_another(start_devnet):
    net, flooder = start_devnet(nodes=1), Key.generate()
    with Client(net.urls) as client:
        client.add_member(net.admin, flooder.address, "flooder", ["buyer"])
        client.call(flooder, "market", "deploy", {"name": "burner", "source": BURNER})
        flood = [client.sign(flooder, "burner", "burn", {}) for _ in range(3000)]
        client.send_batch(flood, wait=False)
        client.add_category(net.admin, "honest")
        assert client.receipt(flood[0].id.hex())["error"] == "out_of_gas"
        assert get(net.urls[0] + "/v1/status")["mempool"] > 1000
