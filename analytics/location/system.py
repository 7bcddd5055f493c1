"""What location needs to know of the power system."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from analytics.detection.settings import Sensitivity
from analytics.estimate import ErrorBudget
from analytics.methods import Methods
from analytics.network import Network
from analytics.sections.signals import Protection


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """Without `protection`, no section diagnosis is made."""

    network: Network
    sensitivities: Mapping[str, Sensitivity]  # by bay
    protection: Protection | None = None
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    line_budgets: Mapping[str, ErrorBudget] = field(default_factory=dict)  # of the lines that differ from `budget`
    methods: Methods = field(default_factory=Methods)

    @property
    def frequency_hz(self) -> float:
        return self.network.frequency_hz

    def budget_of(self, line: str) -> ErrorBudget:
        return self.line_budgets.get(line, self.budget)
