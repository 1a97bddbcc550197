"""Designs that measure false zeros, by a second look at the mediator."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class SecondLook(ABC):
    name: ClassVar[str]

    @property
    @abstractmethod
    def columns(self) -> tuple[Hashable, ...]:
        """All that it reads, beside the mediator's own."""


SECOND_LOOKS: dict[str, type[SecondLook]] = {}
