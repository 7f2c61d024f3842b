"""The mixing matrix W of a graph, as arrays: the form in which methods use a network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from dgdnet_optim.arrays import Array, Indices
from dgdnet_optim.graphs.spanning_tree import SpanningTree, central_tree
from dgdnet_optim.graphs.spectrum import spectrum_of
from dgdnet_optim.graphs.weights import Weights, link_weights
from dgdnet_protocol.landscape import Spectrum

_DENSE_AGENTS = 256


@dataclass(frozen=True, eq=False)
class MixingMatrix:
    """One entry for each directed link, sorted by receiver and then by sender. Agents go by their index.

    `weights` holds W[receiver, sender] for each link, and `own` the diagonal of W.
    """

    ids: tuple[str, ...]
    directed: bool
    senders: Indices
    receivers: Indices
    weights: Array
    own: Array

    def matrix(self) -> Any:
        """W, as an ndarray where that multiplies faster, else as a scipy csr_array."""
        n = len(self.ids)
        if n <= _DENSE_AGENTS or 4 * len(self.senders) > n * n:
            dense = np.diag(self.own)
            dense[self.receivers, self.senders] = self.weights
            return dense
        from dgdnet_optim.graphs.sparse_spectrum import sparse_matrix

        return sparse_matrix(self.own, self.senders, self.receivers, self.weights)

    @cached_property
    def spectrum(self) -> Spectrum:
        return spectrum_of(self.own, self.senders, self.receivers, self.weights, self.directed)

    @cached_property
    def tree(self) -> SpanningTree:
        return central_tree(len(self.ids), self.senders, self.receivers, self.directed)


def mixing_matrix_of(graph: nx.Graph, weights: Weights) -> MixingMatrix:
    """The mixing matrix of a connected graph, with its agents in the graph's order.

    Of a matrix only the entries on links are read. The diagonal takes what they leave of each column.
    """
    ids = tuple(graph)
    place = {agent: index for index, agent in enumerate(ids)}
    pairs = [(place[sender], place[receiver]) for sender, heard_by in graph.adjacency() for receiver in heard_by]
    senders, receivers = np.array(pairs, np.intp).reshape(-1, 2).T
    order = np.lexsort((senders, receivers))
    senders, receivers = senders[order], receivers[order]
    on_links = link_weights(weights, graph, senders, receivers)
    own = np.maximum(1.0 - np.bincount(senders, on_links, len(ids)), 0.0)
    return MixingMatrix(ids, graph.is_directed(), senders, receivers, on_links, own)
