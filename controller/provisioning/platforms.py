"""A Python on a kind of machine, and the wheels that run there."""

from functools import cache

import msgspec

from testbed import bootstrap

_OLD_MANYLINUX = {17: "manylinux2014", 12: "manylinux2010", 5: "manylinux1"}


class Platform(msgspec.Struct, frozen=True):
    soabi: str  # such as cpython-312-x86_64-linux-gnu
    version: tuple[int, int]
    machine: str
    glibc: int | None  # its minor version; None with musl

    def __str__(self) -> str:
        libc = f"glibc 2.{self.glibc}" if self.glibc else "musl"
        return f"Python {self.python} on {self.machine} with {libc}"

    @property
    def python(self) -> str:
        return ".".join(map(str, self.version))

    @property
    def is_cpython(self) -> bool:
        return self.soabi.startswith("cpython-")

    @property
    def abi(self) -> str:
        return f"cp{self.soabi.split('-')[1]}"

    @property
    def systems(self) -> list[str]:
        """The platform tags of the wheels that run here (PEP 600 and PEP 656)."""
        if self.glibc is None:
            names = ["musllinux_1_2", "musllinux_1_1"]
        else:
            names = [f"manylinux_2_{minor}" for minor in range(self.glibc, 4, -1)]
            names += [name for minor, name in _OLD_MANYLINUX.items() if minor <= self.glibc]
        return [f"{name}_{self.machine}" for name in names]

    def runs_all_built_for(self, other: "Platform") -> bool:
        return self.soabi == other.soabi and (self.glibc or 0) >= (other.glibc or 0)


@cache
def ours() -> Platform:
    return msgspec.convert(bootstrap.platform(), Platform)
