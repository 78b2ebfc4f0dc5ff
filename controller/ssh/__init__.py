"""Running commands on nodes, wherever `ssh NODE` would get the user.

OpenSSH's client resolves the user's configuration into a `Login`. Paramiko then makes the
connections, so that all nodes share one jump host, one passphrase and one question.
"""

from controller.ssh.errors import SshError, Unreachable
from controller.ssh.hostkeys import accept_new_host_keys
from controller.ssh.login import Login
from controller.ssh.parallel import on_each, try_each
from controller.ssh.shell import Shell

__all__ = [
    "Login",
    "Shell",
    "SshError",
    "Unreachable",
    "accept_new_host_keys",
    "on_each",
    "try_each",
]
