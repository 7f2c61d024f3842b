"""Cooperative spectrum sensing: radios find the idle channels together, without sharing their samples.

Radio i hears b_i = F⁻¹ G_i x + noise, where x has each channel's signal strength and G_i is that radio's
fading. Every radio is shadowed on some channels, so alone it would take a busy channel for an idle one.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

import dgdnet

RADIOS, CHANNELS, BUSY = 20, 32, 8
NOISE = 0.02
SHADOWED_SHARE = 0.4
THRESHOLD = 0.25


class Scene(NamedTuple):
    strengths: np.ndarray
    radios: list[dgdnet.LeastSquares]
    graph: nx.Graph


def make_scene(seed: int = 0) -> Scene:
    random = np.random.default_rng(seed)
    strengths = np.zeros(CHANNELS)
    strengths[random.choice(CHANNELS, BUSY, replace=False)] = random.uniform(0.5, 2.0, BUSY)
    inverse_fourier = np.fft.ifft(np.eye(CHANNELS), norm="ortho")
    radios = []
    for _ in range(RADIOS):
        fading = random.normal(size=CHANNELS) + 1j * random.normal(size=CHANNELS)
        fading[random.random(CHANNELS) < SHADOWED_SHARE] = 0
        response = inverse_fourier * fading
        A = np.vstack([response.real, response.imag])  # each complex sample is two real ones
        radios.append(dgdnet.LeastSquares(A, A @ strengths + NOISE * random.normal(size=len(A))))
    return Scene(strengths, radios, nx.connected_watts_strogatz_graph(RADIOS, 4, 0.2, seed=seed))


def sense(scene: Scene) -> dgdnet.Result:
    """With `dgdnet.run` in place of `dgdnet.simulate`, each radio is a process of its own."""
    return dgdnet.simulate(scene.radios, scene.graph, lower=0.0)


def busy_channels(strengths: np.ndarray) -> list[int]:
    return np.flatnonzero(strengths > THRESHOLD).tolist()


def main() -> None:
    scene = make_scene()
    result = sense(scene)
    first = scene.radios[0]
    print(f"{result.status} after {result.rounds} rounds of {result.method}")
    print("busy channels:        ", busy_channels(scene.strengths))
    print("radio 0 alone:        ", busy_channels(np.linalg.lstsq(first.A, first.b)[0]))
    print("radio 0 with the rest:", busy_channels(result.estimates["0"]))


if __name__ == "__main__":
    main()
