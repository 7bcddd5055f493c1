"""The ten kinds of short circuit."""

from enum import StrEnum


class FaultType(StrEnum):
    AG = "AG"
    BG = "BG"
    CG = "CG"
    AB = "AB"
    BC = "BC"
    CA = "CA"
    ABG = "ABG"
    BCG = "BCG"
    CAG = "CAG"
    ABC = "ABC"

    @property
    def phases(self) -> tuple[int, ...]:
        """The faulted phases in cyclic order, with A as 0."""
        return tuple("ABC".index(letter) for letter in self.value.removesuffix("G"))

    @property
    def grounded(self) -> bool:
        return self.value.endswith("G")
