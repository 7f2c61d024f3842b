"""How a container follows a log on its host: through the log's folder, since a mounted file would miss a rotation."""

from collections import Counter
from pathlib import PurePosixPath

from dgdnet_deploy.bundle import Deployment
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed

LOGS = "/logs"
_EXAMPLE = "'/var/log/{agent}/readings.csv'"


def host_folder(followed: str) -> str:
    return str(PurePosixPath(followed).parent)


def container_path(followed: str) -> str:
    return f"{LOGS}/{PurePosixPath(followed).name}"


def check(deployment: Deployment) -> None:
    if deployment.followed_files and not deployment.is_service:
        raise InputError("in containers, --follow is for a service; set max = inf under [rounds], or leave it out")
    for agent, followed in deployment.followed_files.items():
        path = PurePosixPath(followed)
        if ".." in path.parts or followed.endswith(("/", "/.")):
            raise InputError(f"--follow gives agent {agent} {followed!r}; name a file, without .., like {_EXAMPLE}")
        if path.parent == path.parent.parent:
            raise InputError(f"--follow would mount the host's / for {followed!r}; use a folder, like {_EXAMPLE}")


def sharing_notes(deployment: Deployment, condition: str = "") -> list[str]:
    """Who can read another's log. `condition` says when, if they need not be on one host."""
    paths = {agent: PurePosixPath(followed) for agent, followed in deployment.followed_files.items()}
    followers = Counter(paths.values())
    logs_within = Counter(folder for path in paths.values() for folder in path.parents)
    if same_file := [agent for agent, path in paths.items() if followers[path] > 1]:
        fault = f"agents {listed(same_file)} follow the same file{condition}, and each counts all of its rows"
    elif readers := [agent for agent, path in paths.items() if logs_within[path.parent] > 1]:
        who = f"agent {readers[0]}" if len(readers) == 1 else f"agents {listed(readers)}"
        fault = f"{who} can read other agents' logs{condition}, since a log's whole folder is mounted"
    else:
        return []
    return [f"{fault}; to keep them apart, give each a folder of its own, as in --follow {_EXAMPLE}"]
