import pytest

from tests.embedded.cluster import Cluster, genesis_of


@pytest.fixture
async def cluster_of(tmp_path):
    clusters = []

    def make(count, **settings):
        clusters.append(Cluster(tmp_path / str(len(clusters)), genesis_of(count, **settings)))
        return clusters[-1]

    yield make
    for cluster in clusters:
        await cluster.stop()
