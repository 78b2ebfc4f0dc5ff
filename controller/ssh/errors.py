"""Why a node could not be used, and what to do about it."""

from testbed.errors import TestbedError


class SshError(TestbedError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__()
        self.cause, self.remedy = cause.rstrip("."), remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"

    def met_at(self, place: str) -> "SshError":
        """The same error, for a node that lies beyond the place where it arose."""
        error = type(self).__new__(type(self))
        vars(error).update(vars(self), cause=f"{place}: {self.cause}")
        return error


class Unreachable(SshError):
    """The node does not answer, as opposed to one that answers and refuses or is distrusted."""


def last_words(printed: bytes) -> str:
    """The end of what a program printed, on one line."""
    return " ".join(printed.decode(errors="replace").split())[-300:]
