"""What a solve says about itself."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Report:
    """The certificate and the work done; docs/reference.md describes each field."""

    status: str
    objective: float
    transport_cost: float
    duality_gap: float
    marginal_error: float
    iterations: int
    evaluations: int
    nonzeros: int
    blocks_computed: int
    blocks_skipped: int
    l1: float
    l2: float
    cost_scale: float
    solver: str
    seconds: float
    class_shares: dict[Any, float] = field(hash=False)
