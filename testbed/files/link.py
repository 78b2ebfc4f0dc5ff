"""A link between two clusters, as an inventory describes it."""

from typing import Annotated

from pydantic import Field

from testbed.files.schema import Duration, Name, Percentage, Rate, Section

LinkRate = Annotated[Rate, Field(ge=8_000, le=32_000_000_000)]  # HTB counts bytes/s in 32 bits


class Link(Section):
    between: Annotated[tuple[Name, ...], Field(min_length=2, max_length=2)]
    rate: LinkRate | None = None
    delay: Duration = 0.0
    jitter: Duration = 0.0
    loss: Annotated[Percentage, Field(le=1)] = 0.0
