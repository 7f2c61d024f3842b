"""Sparse event detection: which few of many sites are active, from fewer readings than there are sites.

The readings b are the sum of every active site's signature, times its strength. Each agent watches one row of
a grid of sites. It alone knows their signatures, and it works out only their strengths.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

import dgdnet

AGENTS, SITES_EACH, READINGS, EVENTS = 8, 8, 24, 4
# Basis pursuit's γ should be about ten times the strongest event.
GAMMA = 20.0
THRESHOLD = 1e-3


class Scene(NamedTuple):
    strengths: np.ndarray
    signatures: np.ndarray  # a column for each site
    readings: np.ndarray


def make_scene(seed: int = 0) -> Scene:
    random = np.random.default_rng(seed)
    sites = AGENTS * SITES_EACH
    strengths = np.zeros(sites)
    strengths[random.choice(sites, EVENTS, replace=False)] = random.uniform(1.0, 2.0, EVENTS)
    signatures = random.normal(size=(READINGS, sites))
    return Scene(strengths, signatures, signatures @ strengths)


def detect(scene: Scene) -> dgdnet.Result:
    """With `dgdnet.run` in place of `dgdnet.simulate`, each agent is a process of its own."""
    agents = [dgdnet.BasisPursuit(own, scene.readings, GAMMA) for own in np.hsplit(scene.signatures, AGENTS)]
    return dgdnet.simulate(agents, nx.cycle_graph(AGENTS))


def main() -> None:
    scene = make_scene()
    result = detect(scene)
    print(f"{result.status} after {result.rounds} rounds; |Ay - b| = {result.details['residual']:.1e}")
    for site in np.flatnonzero(np.abs(result.solution) > THRESHOLD):
        agent, place = divmod(site, SITES_EACH)
        print(f"agent {agent}, site {place}: {result.solution[site]:.6f} (truly {scene.strengths[site]:.6f})")


if __name__ == "__main__":
    main()
