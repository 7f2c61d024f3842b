import os

import pytest

# Before numpy loads: test workers and agents share the cores, where idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def cluster(tmp_path):
    from tests.processes.cluster import Cluster

    made = Cluster(tmp_path)
    yield made
    made.close()


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
