"""`testbed down`."""

from controller import ssh
from controller.providers import Provider, provider_of
from controller.provisioning import links
from controller.provisioning.bundle import Bundles
from controller.provisioning.node import connected
from controller.state import State
from testbed.errors import TestbedError, raise_failures


def take_down(state: State, forget: bool = False) -> list[str]:
    """The caller holds the testbed. Returns the nodes that it gave up on."""
    provider = provider_of(state)
    failures = {} if provider.disposable else _clean_nodes(provider)
    # After a reservation the nodes have cleaned themselves, and may well refuse the login.
    if failures and not (forget or state.has_expired):
        state.touched = list(failures)
        state.save()
        try:
            raise_failures(failures)
        except TestbedError as error:
            raise TestbedError(
                f"{error}\nAll other nodes are clean. Run `testbed down` again when these are back,"
                " or with --forget to leave them as they are."
            ) from None
    provider.release()
    state.forget()
    return list(failures)


def _clean_nodes(provider: Provider) -> dict[str, str]:
    state, bundles = provider.state, Bundles()

    def clean(name: str) -> None:
        with connected(provider, [name]) as nodes:
            node = nodes[name]
            facts = node.observe() if links.may_be_shaped(state, name) else None
            try:
                if facts:
                    if not facts.bundle:
                        facts = node.install(facts, bundles.get(True, facts.platform))
                    links.unshape(state, node, facts)
            finally:  # sudo's refusal must not leave the node held
                node.remove()

    results = ssh.try_each(state.touched, clean)
    return {node: str(error) for node, error in results.items() if error}
