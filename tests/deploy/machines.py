"""Machines that are network namespaces, on a switch that is one too. Nothing of them touches this machine's network."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

from tests.deploy.engine import call
from tests.processes.cluster import Process

_SCP = '#!/bin/sh\nexec cp -rp "$2" "../${3%%:*}/${3#*:}"\n'


class Machines:
    def __init__(self, folder):
        self.folder, self._prefix = folder, f"dgdnet-{secrets.token_hex(3)}"
        self.numbers, self._made, self._processes = {}, [], []
        (folder / "bin").mkdir()
        (folder / "bin" / "scp").write_text(_SCP)
        (folder / "bin" / "scp").chmod(0o755)
        (folder / "resolv.conf").touch()
        self.name_hosts({})

    def _namespace(self, name):
        call("ip", "netns", "add", made := f"{self._prefix}-{name}")
        self._made.append(made)

    def _ip(self, machine, commands):
        call("ip", "-netns", f"{self._prefix}-{machine}", "-batch", "-", input=commands)

    def add(self, *machines):
        if not self._made:
            self._namespace("switch")
            self._ip("switch", "link add bridge0 type bridge\nlink set bridge0 up\n")
        for machine in machines:
            self.numbers[machine] = number = len(self.numbers) + 1
            self._namespace(machine)
            cable = f"link add port{number} type veth peer name eth0 netns {self._prefix}-{machine}"
            self._ip("switch", f"{cable}\nlink set port{number} master bridge0 up\n")
            addresses = f"addr add {self.ip(machine)}/24 dev eth0\naddr add {self.ipv6(machine)}/64 dev eth0 nodad"
            self._ip(machine, f"{addresses}\nlink set lo up\nlink set eth0 up\n")
            (self.folder / machine).mkdir()
        self.name_hosts({machine: self.ip(machine) for machine in self.numbers})

    def ip(self, machine):
        return f"10.77.0.{self.numbers[machine]}"

    def ipv6(self, machine):
        return f"fd77::{self.numbers[machine]}"

    def name_hosts(self, addresses):
        lines = [f"{address} {name}\n" for name, address in ({"localhost": "127.0.0.1"} | addresses).items()]
        (self.folder / "hosts").write_text("".join(lines))

    def nft(self, machine, rules):
        call("ip", "netns", "exec", f"{self._prefix}-{machine}", "nft", "-f", "-", input=rules)

    def allow_only(self, graph, hub="hub"):
        """Each machine drops all but TCP with its neighbours' port 7710, and with the hub's 7700 and 7701."""
        for machine in self.numbers:
            if machine == hub:
                rules = ["tcp dport 7700-7701 accept"]
            else:
                rules = [f"ip saddr {self.ip(hub)} tcp sport 7700-7701 accept"]
                peers = ", ".join(map(self.ip, graph[machine]))
                rules += [f"ip saddr {{ {peers} }} tcp {end} 7710 accept" for end in ("sport", "dport")]
            chain = "\n".join(["type filter hook input priority 0; policy drop;", *rules])
            self.nft(machine, f"table ip wall {{\nchain input {{\n{chain}\n}}\n}}\n")

    def block(self, a, b):
        for here, there in ((a, b), (b, a)):
            self.nft(here, f"insert rule ip wall input ip saddr {self.ip(there)} drop\n")

    def start(self, machine, line, **variables):
        """A line for the shell, in the machine's folder, where only the machines' names resolve."""
        names = " && ".join(f"mount --bind {self.folder / each} /etc/{each}" for each in ("hosts", "resolv.conf"))
        script = f"{names} && {'exec ' if line.startswith('dgdnet ') else ''}{line}"
        command = ["ip", "netns", "exec", f"{self._prefix}-{machine}", "sh", "-c", script]
        path = f"{self.folder / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}"
        log = self.folder / f"{len(self._processes)}-{machine}.log"
        self._processes.append(Process(self.folder / machine, log, command, variables | {"PATH": path}))
        return self._processes[-1]

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        for made in self._made:
            subprocess.run(["ip", "netns", "delete", made], check=False)
