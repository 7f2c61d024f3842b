"""Small seeded problems, and their optima by numpy alone."""

import numpy as np

import dgdnet


def shards(agents, dim=3, rows=8, seed=0):
    """Noisy rows for each agent, by id. The agents' own optima differ, so a lost one changes the answer."""
    random = np.random.default_rng(seed)
    truth = random.normal(size=dim) + 2
    tables = [random.normal(size=(rows, dim)) for _ in range(agents)]
    return {str(i): (A, A @ (truth + random.normal(size=dim)) + random.normal(size=rows)) for i, A in enumerate(tables)}


def objectives(parts):
    return {agent: dgdnet.LeastSquares(A, b) for agent, (A, b) in parts.items()}


def optimum(parts, among=None):
    A, b = zip(*(parts[agent] for agent in among or parts), strict=True)
    return np.linalg.lstsq(np.vstack(A), np.concatenate(b))[0]


def done(result):
    return [agent for agent, each in result["agents"].items() if each["state"] == "done"]


def estimates(result):
    return np.array([result["agents"][agent]["x"] for agent in done(result)])


def worst_error(result, answer):
    return np.linalg.norm(estimates(result) - answer, axis=1).max() / np.linalg.norm(answer, axis=-1).max()


def metropolis(graph):
    place = {node: index for index, node in enumerate(graph)}
    W = np.zeros((len(graph), len(graph)))
    for a, b in graph.edges:
        W[place[a], place[b]] = W[place[b], place[a]] = 1 / (1 + max(graph.degree[a], graph.degree[b]))
    return W + np.diag(1 - W.sum(axis=1))


def plain_dgd(parts, W, step, rounds):
    X = np.zeros((len(parts), next(iter(parts.values()))[0].shape[1]))
    for _ in range(rounds):
        X = W @ X - step * np.array([A.T @ (A @ x - b) for (A, b), x in zip(parts.values(), X, strict=True)])
    return X


def dgd_fixed_point(parts, W, step):
    """The solution of (I − W) X + α ∇F(X) = 0."""
    dim = next(iter(parts.values()))[0].shape[1]
    system = np.kron(np.eye(len(W)) - W, np.eye(dim))
    for i, (A, _) in enumerate(parts.values()):
        system[i * dim : (i + 1) * dim, i * dim : (i + 1) * dim] += step * A.T @ A
    return np.linalg.solve(system, step * np.concatenate([A.T @ b for A, b in parts.values()])).reshape(-1, dim)
