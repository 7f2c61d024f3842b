"""Files that no Secret can hold: the script that sends them to a pod's volume, and how the pod waits for them."""

import hashlib

from dgdnet_deploy.bundle import Deployment, ProcessBundle, content_of
from dgdnet_deploy.containers import STATE
from dgdnet_deploy.kubernetes.resources import APP, WRITTEN, pod_name
from dgdnet_deploy.output_folder import PROGRAM, SECRET, OutputFolder

FOLDER, WAITER = f"{STATE}/input", "await-input"
_SCRIPT = f"""#!/bin/sh
# {WRITTEN} Each pod waits until its files are whole on its volume.
# It can be run again: a pod that has its files waits no longer, and is reported as not reached.
cd "$(dirname "$0")" || exit
KEEP='mkdir -p {FOLDER} && cd {STATE} && cat > partial && [ $(wc -c < partial) -eq $2 ] && mv partial "{FOLDER}/$1"'
code=0
%(options)supload() {{
    size=$(wc -c < "input/$1/$2") &&
        kubectl exec -i %(pod)s -c {WAITER} -- sh -c "$KEEP" sh "$2" "$size" < "input/$1/$2" ||
        {{ echo "$2 has not reached $1" >&2; code=1; }}
}}"""
_TO_JOB = {"options": "", "pod": f'"job/{APP}-$1"'}
_TO_STATEFUL_SET = {
    "options": "namespace=${1-}  # by default, that of kubectl's context\n",
    "pod": f'${{namespace:+"--namespace=$namespace"}} "{pod_name("$1")}"',
}


def add_script(deployment: Deployment, bundles: list[ProcessBundle], output: OutputFolder) -> None:
    """The script for these processes, with the files that it sends."""
    lines = [_SCRIPT % (_TO_STATEFUL_SET if deployment.is_service else _TO_JOB)]
    for bundle in bundles:
        for name, content in bundle.files.items():
            output.add(f"input/{bundle.name}/{name}", content, SECRET)
        lines += [f"upload {bundle.name} {name}" for name in (*bundle.files, *bundle.awaited_files)]
    output.add("upload.sh", "\n".join([*lines, "exit $code\n"]), PROGRAM)


def wait_command(deployment: Deployment, bundle: ProcessBundle) -> str:
    """A service's volume outlives many versions of a file, so its pod waits for this very one, where that is known."""
    tests = [f"test -f {FOLDER}/{name}" for name in (*bundle.files, *bundle.awaited_files)]
    if deployment.is_service:
        digests = {name: hashlib.sha256(content_of(content)).hexdigest() for name, content in bundle.files.items()}
        tests += [f"sha256sum < {FOLDER}/{name} | grep -q {digest}" for name, digest in digests.items()]
    return f"until {' && '.join(tests)}; do sleep 1; done"
