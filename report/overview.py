"""The verdict, and what a run says beyond its single results."""

from ..analysis import Result
from ..analysis.runs.summary import RunResult
from .blocks import Section, Table, label


def verdict_text(result: Result) -> tuple[str, str]:
    """A title and a sentence."""
    errors = [finding for finding in result.findings if finding.severity == "error"]
    warnings = sum(finding.severity == "warning" for finding in result.findings)
    if errors and all(finding.code == "limit" for finding in errors):
        return "Failed", "The measurement is sound, but it is outside the plan's limits."
    if errors:
        return "Not valid", "Do not use these numbers until the errors below are put right."
    if isinstance(result, RunResult) and not result.results:
        return (
            "Recorded",
            "The plan analyses nothing, so the frames were only checked against their checksums.",
        )
    if warnings:
        return (
            "Valid, with cautions",
            f"Read the {'warning' if warnings == 1 else f'{warnings} warnings'} below before you use these numbers.",
        )
    if isinstance(result, RunResult) and result.limits:
        return "Passed", "The validity checks found nothing wrong, and all limits are met."
    return "Valid", "The validity checks found nothing wrong."


def comparison_table(result: RunResult) -> Table:
    channels = list(dict.fromkeys(entry.channel for entry in result.comparison))
    rows = []
    for name, reference in dict.fromkeys((entry.result, entry.reference) for entry in result.comparison):
        entries = {entry.channel: entry for entry in result.comparison if entry.result == name}
        differences = [entries[channel].difference if channel in entries else None for channel in channels]
        rows.append(
            [
                f"{name} against {reference}",
                *differences,
                "yes" if all(e.agree for e in entries.values()) else "no",
            ]
        )
    caption = (
        "Differences in slope. Methods agree if they are within 3%, or within what their intervals allow."
    )
    return Table(["Slope", *channels, "Agree"], rows, caption)


def overview_sections(result: RunResult) -> list[Section]:
    sections = []
    if result.limits:
        rows = [
            [
                label(check.limit.quantity),
                check.result,
                check.channel,
                check.measured,
                check.limit.bounds,
                "pass" if check.passed else "FAIL",
            ]
            for check in result.limits
        ]
        sections.append(
            Section("Limits", [Table(["Quantity", "Step", "Channel", "Measured", "Limit", "Outcome"], rows)])
        )
    if result.comparison:
        sections.append(Section("Cross-check", [comparison_table(result)]))
    if result.skipped:
        sections.append(Section("Left out", [Table(["Step", "Why"], list(result.skipped.items()))]))
    return sections
