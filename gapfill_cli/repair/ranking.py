"""Which repairs to listen to first."""

from collections.abc import Iterable
from heapq import nsmallest

from gapfill_cli.repair.result import GapResult


def least_trusted(results: Iterable[GapResult], count: int) -> list[GapResult]:
    """Return the first `count`: unrepaired gaps, the least confident, those with warnings, the longest."""
    return nsmallest(count, results, key=doubt_order)


def doubt_order(result: GapResult) -> tuple[bool, float, bool, int, int]:
    confidence = 2.0 if result.confidence is None else result.confidence
    gap = result.gap
    return result.repaired, confidence, not result.warnings, gap.start - gap.stop, gap.start
