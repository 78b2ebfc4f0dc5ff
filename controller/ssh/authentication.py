"""Proving who the user is: with keys and, where the host wants one, a password or a code."""

from collections.abc import Callable

import paramiko

from controller.ssh import terminal
from controller.ssh.errors import SshError
from controller.ssh.identities import Identities
from controller.ssh.login import Login

_TYPING_TIMEOUT = 120.0  # as long as sshd waits by default


class Authenticator:
    """Has the one method that paramiko calls on an `auth_strategy`."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._methods = ["publickey"]  # those that the host last said it would go on with
        self._typed = False

    def authenticate(self, transport: paramiko.Transport) -> None:
        user, identities = self._login.user, Identities(self._login)
        for offer in identities:
            if self._try(transport, transport.auth_publickey, user, offer):
                return
            if "publickey" not in self._methods or not transport.is_active():
                break
        if self._login.prompts and terminal.can_ask_secrets() and self._by_typing(transport):
            return
        if identities.locked:
            raise SshError(
                f"the key {identities.locked[0]} needs its passphrase",
                "Give it at a terminal, or add the key to ssh-agent.",
            )
        if self._typed:
            raise SshError(f"{self._login} refused the password", "Check it, or install your key.")
        raise SshError(
            f"{self._login} accepted no key",
            "Check the user name, and install your key there."
            + ("" if transport.is_active() else " If you have many, set IdentitiesOnly."),
        )

    def _by_typing(self, transport: paramiko.Transport) -> bool:
        user = self._login.user
        transport.auth_timeout = _TYPING_TIMEOUT
        if "publickey" in self._methods and self._try(transport, transport.auth_none, user):
            return True  # its refusal lists the other methods
        if "keyboard-interactive" in self._methods and self._try(
            transport, transport.auth_interactive, user, self._answer
        ):
            return True
        if "password" in self._methods and not self._typed and (password := self._password()):
            return self._try(transport, transport.auth_password, user, password)
        return False

    def _try(
        self, transport: paramiko.Transport, method: Callable[..., list[str]], *arguments: object
    ) -> bool:
        if not transport.is_active():
            return False
        try:
            self._methods = method(*arguments)  # what is still wanted after a partial success
        except paramiko.BadAuthenticationType as refusal:
            self._methods = refusal.allowed_types
        except paramiko.AuthenticationException as refusal:
            if "timeout" in str(refusal):
                raise TimeoutError("timed out while logging in") from None
        return transport.is_authenticated()

    def _answer(self, title: str, instructions: str, prompts: list[tuple[str, bool]]) -> list[str]:
        return [self._reply_to(prompt) or "" for prompt, _ in prompts]

    def _reply_to(self, prompt: str) -> str | None:
        if prompt.strip().lower().startswith("password"):
            return self._password()
        self._typed = True
        legible = "".join(c for c in prompt if c.isprintable() or c == "\n")
        return terminal.secret(f"({self._login.name}) {legible}")  # a code is good only once

    def _password(self) -> str | None:
        user, self._typed = self._login.user, True
        # A jump host often has accounts of its own, so the hosts behind it get their own question.
        purpose = f"login of {user} behind {self._login.jump}"
        return terminal.shared_secret(purpose, f"Password of {user} on {self._login.name}: ")
