import pytest

from tests.deploy.engine import Project, base_image, works

TOOLS = {"1.29": ["docker-compose"], "v2": ["docker", "compose"]}


@pytest.fixture(scope="session")
def base(tmp_path_factory):
    return base_image(tmp_path_factory.mktemp("base"))


@pytest.fixture(params=TOOLS)
def tool(request):
    if not works(*TOOLS[request.param], "version"):
        pytest.skip(f"Compose {request.param} is not installed")
    return TOOLS[request.param]


@pytest.fixture
def project(tool, base, tmp_path):
    (tmp_path / "project").mkdir()
    made = Project(tool, tmp_path / "project", base)
    yield made
    print(made.attempt("logs", "--no-color").stdout[-12_000:])
    made.attempt("down", "--volumes", "--timeout", "1")
