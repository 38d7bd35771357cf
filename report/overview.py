"""What a run says beyond its single results."""

from ..analysis.runs.summary import RunResult
from .answer import verdict_text as verdict_text
from .blocks import Section, Table, label


def comparison_table(result: RunResult) -> Table:
    channels = list(dict.fromkeys(entry.channel for entry in result.comparison))
    rows = []
    for name, reference in dict.fromkeys((entry.result, entry.reference) for entry in result.comparison):
        entries = {entry.channel: entry for entry in result.comparison if entry.result == name}
        differences = [entries[channel].difference if channel in entries else None for channel in channels]
        rows.append(
            [
                f"{name} against {reference}"
                + ", gain" * any(e.quantity != "slope" for e in entries.values()),
                *differences,
                "yes" if all(e.agree for e in entries.values()) else "no",
            ]
        )
    caption = "Differences in slope or gain. Methods agree within 3%, or within what their intervals allow."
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
