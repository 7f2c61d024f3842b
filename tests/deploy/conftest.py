import pytest

from tests.deploy.engine import base_image


@pytest.fixture(scope="session")
def base(tmp_path_factory):
    return base_image(tmp_path_factory.mktemp("base"))
