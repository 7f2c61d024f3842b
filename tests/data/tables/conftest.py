import pytest

from dgdnet_data.tables.collector import read_dataset
from dgdnet_protocol.settings import TableOptions


@pytest.fixture
def read(save):
    """Read text or bytes as a table. The target is a number if one is named."""

    def read(content, kind=None, **options):
        kind = kind or ("number" if "target" in options else "none")
        return read_dataset(save(content), TableOptions(**options), target=kind)

    return read
