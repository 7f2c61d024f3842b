"""What Compose runs first, as root: it makes each process's keys, and hands the volumes to the image's user."""

import os
import sys
from pathlib import Path

from dgdnet_coordinator.output.run_folder import RunFolder
from dgdnet_data.job import graph_without_data
from dgdnet_data.run_file import load_settings
from dgdnet_deploy.bundle import COORDINATOR, RUN_FILE, name_of
from dgdnet_deploy.containers import INPUT, KEYS, OUT, STATE, USER_ID
from dgdnet_protocol import keys
from dgdnet_protocol.errors import InputError

EXIT_FILE = "exit-code"


def prepare() -> str:
    run_file, out = Path(INPUT, RUN_FILE), Path(OUT)
    if RunFolder(out).is_finished():
        raise InputError("./out holds a finished run; move it away or remove it, and then start again")
    agents = {agent: name_of(agent) for agent in graph_without_data(load_settings(run_file))}
    keys.make_keys(Path(KEYS), [])
    coordinator = keys.read_public(Path(KEYS, COORDINATOR, keys.PUBLIC))
    made = [keys.make_agent_key(Path(KEYS, name), each, coordinator) for each, name in agents.items()]
    revoked = keys.revoked_keys(Path(KEYS, COORDINATOR))
    keys.admit(Path(KEYS), [each for each in made if each.public not in revoked])
    for name in (COORDINATOR, *agents.values()):
        Path(STATE, name, EXIT_FILE).unlink(missing_ok=True)
        for path in (Path(STATE, name), Path(KEYS, name), *Path(KEYS, name).iterdir()):
            os.chown(path, USER_ID, USER_ID, follow_symlinks=False)
    # The run folder stays the user's, who can then remove it, and the coordinator writes there by its group.
    os.chown(out, run_file.stat().st_uid, USER_ID)
    out.chmod(0o775)
    return f"The coordinator and {len(agents):,} agents have their keys."


if __name__ == "__main__":
    try:
        print(prepare())
    except InputError as error:
        print(f"dgdnet: error: {error}", file=sys.stderr)
        sys.exit(2)
