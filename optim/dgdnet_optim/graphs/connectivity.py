"""The parts into which a graph falls."""

import networkx as nx


def connected_components(graph: nx.Graph) -> list[list[str]]:
    """The (strongly) connected parts, largest first. Members, and parts of one size, are in agent order."""
    place = {agent: index for index, agent in enumerate(graph)}
    components = nx.strongly_connected_components if graph.is_directed() else nx.connected_components
    found = [sorted(part, key=place.__getitem__) for part in components(graph)]
    return sorted(found, key=lambda part: (-len(part), place[part[0]]))
