"""Node names in Slurm's short form, `dell[01-03,07],ibm01`, or Ansible's, `dell[01:24:2]`."""

import re
from collections.abc import Callable
from itertools import product
from math import prod
from string import ascii_letters

MAX_NODES = 10_000

_SEPARATOR = re.compile(r"[,\s]+(?![^\[]*\])")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_NUMBERS = re.compile(r"(\d{1,9})(?:[-:](\d{1,9}))?(?::(\d{1,9}))?")
_LETTERS = re.compile(r"([A-Za-z]):([A-Za-z])(?::(\d{1,9}))?")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def expand(hostlist: str) -> list[str]:
    names: list[str] = []
    for pattern in filter(None, _SEPARATOR.split(hostlist)):
        # Splitting on a group leaves literal text at even places and ranges at odd ones.
        parts = [
            _choices(part) if place % 2 else [part]
            for place, part in enumerate(_BRACKETS.split(pattern))
        ]
        _limit(len(names) + prod(map(len, parts)))
        names += (check_name("".join(choice)) for choice in product(*parts))
    return names


def check_name(name: str) -> str:
    """Names end up in paths and host names, so they are kept plain."""
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"'{name}' is not a valid name. Use up to 64 letters, digits, '.', '-' and '_',"
            " starting with a letter or digit."
        )
    return name


def _choices(ranges: str) -> list[str]:
    choices: list[str] = []
    for written in ranges.split(","):
        text = re.sub(r"\s*([-:])\s*", r"\1", written.strip())
        if match := _NUMBERS.fullmatch(f"0{text}" if text.startswith(":") else text):
            numbers = _steps(match, int)
            _limit(len(choices) + len(numbers))
            choices += (str(number).zfill(len(match[1])) for number in numbers)
        elif match := _LETTERS.fullmatch(text):
            choices += (ascii_letters[place] for place in _steps(match, ascii_letters.index))
        else:
            raise ValueError(
                f"'[{ranges}]' is not a range. Write something like '[01-24]' or '[a:f]'."
            )
    return choices


def _steps(match: re.Match[str], place_of: Callable[[str], int]) -> range:
    first, last, step = match[1], match[2] or match[1], int(match[3] or 1)
    if place_of(first) > place_of(last):
        turned = f"{last}{match[0][len(first)]}{first}"
        raise ValueError(f"the range '{match[0]}' runs backwards. Write '{turned}'.")
    if not step:
        raise ValueError(f"the range '{match[0]}' has a step of 0. Use 1 or more.")
    return range(place_of(first), place_of(last) + 1, step)


def _limit(count: int) -> None:
    if count > MAX_NODES:
        raise ValueError(f"this names more than {MAX_NODES} nodes. Check the range for a typo.")
