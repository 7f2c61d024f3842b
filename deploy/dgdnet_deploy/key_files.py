"""The keys that a deployment carries. They are kept in its folder, so that writing it again changes none."""

from pathlib import Path

from dgdnet_deploy.bundle import COORDINATOR, Deployment
from dgdnet_protocol import keys
from dgdnet_protocol.errors import InputError


def key_files(deployment: Deployment, root: Path) -> dict[str, dict[str, Path]]:
    """For each process by name, the files of its own key folder."""
    keys.make_keys(root, deployment.agents)
    folders = {COORDINATOR: root / COORDINATOR}
    folders |= {bundle.name: keys.agent_folder(root, agent) for agent, bundle in deployment.agents.items()}
    if keyless := next((folder for folder in folders.values() if not (folder / keys.SECRET).is_file()), None):
        raise InputError(f"{keyless} lacks its {keys.SECRET}; put it back, or remove {root} to make all keys anew")
    return {name: {file.name: file for file in sorted(folder.glob("*"))} for name, folder in folders.items()}
