"""What a solve says about itself."""

from dataclasses import dataclass, field
from typing import Any

from polars_gsot import _pickles


@dataclass(frozen=True, kw_only=True)
class Report:
    """What was decided, the certificate and the work done. The reference lists the fields."""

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
    strength: float = 1.0
    reason: str = "given"
    standardize: bool = False
    match_values: bool = False
    unmatched: float = 0.0
    source_rows: int = 0
    target_rows: int = 0
    source_skipped: int = 0
    target_skipped: int = 0
    shift_before: float | None = None
    shift_after: float | None = None
    shifted_columns: dict[str, float] = field(default_factory=dict, hash=False)
    error: str | None = None
    doubt: float | None = None
    explanations: dict[str, float] = field(default_factory=dict, hash=False)
    kept_columns: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_pickles.report_state(state))
