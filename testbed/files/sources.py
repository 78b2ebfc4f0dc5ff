"""Clusters that take their nodes from elsewhere: an Ansible group, or a Slurm allocation."""

import os
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from pydantic import model_validator

from testbed import hostlist
from testbed.errors import BadInput, some
from testbed.files.ansible import Host, hosts_of
from testbed.files.document import Document, plain_key
from testbed.files.schema import LocalFile, Mistake, Section, complaint, validate


class Source(Section):
    ansible: LocalFile | None = None
    group: str | None = None
    slurm: str | None = None  # `all`, or a pattern that picks among the allocated nodes

    @model_validator(mode="after")
    def _is_one_source(self) -> "Source":
        if (self.ansible is None) == (self.slurm is None):
            raise ValueError("name one source. Write {ansible: FILE, group: NAME} or {slurm: all}.")
        if self.slurm is not None and self.group:
            raise Mistake(("group",), "only an Ansible inventory has groups. Remove it.")
        return self


@dataclass
class Imports:
    hosts: list[Host] = field(default_factory=list)
    from_slurm: bool = False


def resolve_sources(document: Document) -> Imports:
    """Writes the names of its nodes over each source in an inventory's document."""
    imports = Imports()
    for name, cluster in _below(document.data, "clusters").items():
        if not (written := _below(cluster, "nodes")):
            continue
        keys = ("clusters", name, "nodes")
        source = validate(Source, document, (keys, written))
        try:
            if source.ansible:
                hosts = hosts_of(source.ansible, source.group or name)
                imports.hosts += hosts
                names = [host.name for host in hosts]
            else:
                imports.from_slurm = True
                names = _allocated(source.slurm or "all")
        except ValueError as error:
            raise BadInput(complaint(document, keys, str(error))) from None
        cluster.update({key: names for key in cluster if plain_key(key) == "nodes"})
    return imports


def _below(section: Any, key: str) -> dict[str, Any]:
    """Empty unless it is a mapping. Whatever else is wrong, the inventory's model will say."""
    items = section.items() if isinstance(section, dict) else ()
    return next((v for k, v in items if plain_key(k) == key and isinstance(v, dict)), {})


def _allocated(pattern: str) -> list[str]:
    # A heterogeneous job has a list for each of its parts.
    variable = re.compile(r"SLURM_(JOB_)?NODELIST(_HET_GROUP_\d+)?")
    lists = [value for name, value in sorted(os.environ.items()) if variable.fullmatch(name)]
    if not (nodes := list(dict.fromkeys(node for text in lists for node in hostlist.expand(text)))):
        raise ValueError(
            "there is no Slurm allocation: SLURM_JOB_NODELIST is not set."
            " Run this inside salloc or sbatch."
        )
    if pattern.lower() == "all":
        return nodes
    if "*" in pattern or "?" in pattern:
        chosen = [node for node in nodes if fnmatchcase(node, pattern)]
    else:
        listed = set(hostlist.expand(pattern))
        chosen = [node for node in nodes if node in listed]
    if not chosen:
        raise ValueError(f"'{pattern}' matches none of {some(nodes)}. Write 'all', or 'NAME*'.")
    return chosen
