from tests.processes.conftest import cluster

__all__ = ["cluster"]
