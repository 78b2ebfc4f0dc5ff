"""Ansible's static inventories, as far as they say which hosts there are and how to log in."""

from testbed.files.ansible.hosts import Host, hosts_of

__all__ = ["Host", "hosts_of"]
