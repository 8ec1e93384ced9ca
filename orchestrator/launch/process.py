"""One peer as a child process that cannot outlive its parent."""

import os
import subprocess
import sys
from collections.abc import Sequence

from gossipopt.errors import PeerError
from gossipopt.rpc.transport import join_address, split_address

EXIT_SECONDS = 3.0
_ANNOUNCEMENT = "listening on "
_PEER = "from gossipopt.doors import peer_command; peer_command()"


class PeerProcess:
    def __init__(self, host: str, arguments: Sequence[str]) -> None:
        self.host, self.arguments = host, list(arguments)
        self.address = join_address(host, 0)
        self.process: subprocess.Popen[str] | None = None

    @property
    def alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def spawn(self) -> int:
        """Return the process id."""
        self.reap()
        command = [sys.executable, "-P", "-c", _PEER, "--listen", self.address, "--log-level", "warning"]
        environment = {
            key: value for key, value in os.environ.items() if not key.startswith("GOSSIPOPT_PEER_")
        }
        self.process = subprocess.Popen(
            [*command, "--exit-with-stdin", *self.arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the orchestrator, which ends its peers in order
        )
        return self.process.pid

    def wait_until_listening(self) -> str:
        """Block until the peer names its address. A restart keeps the port, unless that has been taken."""
        assert self.process and self.process.stdout
        line = self.process.stdout.readline()
        if line.startswith(_ANNOUNCEMENT):
            self.address = line.removeprefix(_ANNOUNCEMENT).strip()
            return self.address
        code = self.process.wait()
        if code > 0 and split_address(self.address)[1]:
            self.address = join_address(self.host, 0)
        raise PeerError(f"a peer process ended with status {code} before it listened")

    def terminate(self) -> None:
        if self.process:
            self.process.terminate()

    def reap(self) -> None:
        if process := self.process:
            try:
                process.wait(EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                pipe.close()
