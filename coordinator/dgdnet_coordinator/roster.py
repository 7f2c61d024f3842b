"""The graph as it stands: the run file's, with its schedule, its newcomers and its losses."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from dgdnet_coordinator.schedule import Schedule
from dgdnet_data.graphs.build import build_graph
from dgdnet_optim.graphs.connectivity import connected_components
from dgdnet_optim.graphs.mixing_matrix import MixingMatrix, mixing_matrix_of
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.run_state import Ending, RunState
from dgdnet_protocol.settings import Settings


class Blocked(NamedTuple):
    """Why no epoch can start, and whether waiting could help."""

    ending: Ending
    may_heal: bool


class Roster:
    def __init__(self, settings: Settings, graph: nx.Graph, record: RunState) -> None:
        self.settings, self.graph, self.record = settings, graph, record
        self.schedule = Schedule(settings.schedule, graph, settings.rounds.max)

    @property
    def ids(self) -> list[str]:
        return [*self.graph, *self.record.newcomers]

    def __contains__(self, agent: str) -> bool:
        return agent in self.graph or agent in self.record.newcomers

    def delivery(self, sender: str, receiver: str) -> float:
        """The chance that a message on this link arrives."""
        own = self.graph.graph.get("delivery", {}).get((sender, receiver), 1.0)
        return float(own * (1 - self.settings.links.loss))

    def missing(self) -> dict[str, str]:
        """The agents whose data does not count now, each with the reason."""
        off = self.schedule.scene(self.record.round).off
        scheduled = {agent: "it failed, as scheduled" if off[agent] == "fail" else "it is asleep" for agent in off}
        return scheduled | self.record.absent

    def planned(self) -> nx.Graph:
        """The graph without any loss."""
        links = self.schedule.scene(self.record.round).links
        if not links and not self.record.newcomers:
            return self.graph
        graph = self.graph.copy()
        for agent, neighbours in self.record.newcomers.items():
            graph.add_edges_from(
                link for other in neighbours if other in self for link in ((agent, other), (other, agent))
            )
        for link, present in links.items():
            (graph.add_edges_from if present else graph.remove_edges_from)([link])
        return graph

    def present(self) -> nx.Graph:
        graph, missing, dead = self.planned(), self.missing(), self.record.dead_links
        if missing or dead:
            graph = graph.copy()
            graph.remove_nodes_from(missing)
            graph.remove_edges_from(link for a, b in dead for link in ((a, b), (b, a)))
        return graph

    def mixing(self) -> MixingMatrix | Blocked:
        """The mesh for the next epoch, or why there is none."""
        graph, absent, on_loss = self.present(), self.record.absent, self.settings.faults.on_loss
        if not graph or (absent and on_loss != "continue"):
            reasons = "; ".join(f"agent {agent}: {why}" for agent, why in list(self.missing().items())[:3])
            what = f'faults.on_loss is "{on_loss}", and an agent is missing' if graph else "no agent is left"
            ending = Ending(outcome="failed", message=f"{what} ({reasons})")
            return Blocked(ending, may_heal=bool(absent) and on_loss != "stop")
        pieces = [] if graph is self.graph else connected_components(graph)
        if len(pieces) > 1:
            if self.schedule.next_round(self.record.round) is None:
                named = " | ".join(f"[{listed(piece, 12)}]" for piece in pieces[:8])
                message = f"the network is split into {len(pieces)} parts: {named}"
                return Blocked(Ending(outcome="partitioned", message=message), bool(absent or self.record.dead_links))
            graph.remove_nodes_from(agent for piece in pieces[1:] for agent in piece)
        return self._weigh(graph)

    def _weigh(self, graph: nx.Graph) -> MixingMatrix:
        weights = self.settings.network.weights
        if isinstance(weights, str):
            return mixing_matrix_of(graph, weights)
        if graph is not self.graph:  # a matrix has no weights for new links, and the rest may no longer mix
            self.record.warn("weights", "The graph changed, so Metropolis weights stand in for the given matrix.")
            return mixing_matrix_of(graph, "metropolis")
        return mixing_matrix_of(graph, np.array(weights))

    def links_for(self, newcomer: str, asked: list[str] | None) -> list[str]:
        """A newcomer's neighbours: those it names, or those that the topology gives one more agent."""
        if asked:
            if unknown := [each for each in asked if each not in self]:
                raise InputError(f"--neighbours names {listed(unknown)}, but the agents are {listed(self.ids)}")
            return list(dict.fromkeys(asked))
        network, ids = self.settings.network, [*self.ids, newcomer]
        if self.record.layout is None:
            raise InputError(
                f"the run has no agent {newcomer}; its ids are {listed(self.ids)}. "
                "To join as a newcomer before the start, name links with --neighbours"
            )
        if network.topology in ("geometric", "file"):  # the file may have gained the newcomer
            grown = build_graph(network.model_copy(update={"agents": None}))
        else:
            grown = build_graph(
                network.model_copy(update={"agents": None, "positions": None, "weights": "metropolis"}), ids
            )
        neighbours = [each for each in nx.all_neighbors(grown, newcomer) if each in self] if newcomer in grown else []
        if not neighbours:
            raise InputError(f"the network's file has no link to agent {newcomer}; name some with --neighbours")
        return list(dict.fromkeys(neighbours))
