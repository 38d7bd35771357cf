"""One self-contained HTML page for any result."""

import base64
import importlib
import io
import threading
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from ..analysis import Finding, Result
from ..analysis.runs.summary import RunResult
from ..storage.manifest import Manifest
from .blocks import Plot, Section, Table, cell_text, quantity_table
from .overview import overview_sections, verdict_text
from .provenance import provenance_section, subject_of

DPI = 130
# matplotlib's font and formula caches are not safe to share between threads.
_drawing = threading.Lock()


@dataclass(frozen=True)
class _Part:
    section: Section
    name: str = ""
    findings: tuple[Finding, ...] = ()


def _module_of(result: Result) -> ModuleType:
    return importlib.import_module(f"{__package__}.sections.{result.method}")


def _section_of(result: Result) -> Section:
    return _module_of(result).render(result)


def detail_tables(result: Result) -> list[Table]:
    """What a section's optional `terminal_tables` wants printed below the headline."""
    return list(getattr(_module_of(result), "terminal_tables", lambda _: [])(result))


def _picture(plot: Plot) -> str:
    buffer = io.BytesIO()
    plot.figure.savefig(
        buffer, format="png", dpi=DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 4}
    )
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def headline_table(result: Result) -> Table:
    """The numbers that come first, in the report and on the terminal."""
    return quantity_table(result.headline())


def _without(headline: Table, section: Section) -> Section:
    """A section need not repeat the headline."""
    return replace(
        section, blocks=[b for b in section.blocks if not (isinstance(b, Table) and b.rows == headline.rows)]
    )


def render_report(
    result: Result, manifest: Manifest | None = None, sources: dict[str, str] | None = None
) -> str:
    """`manifest` gives a run's provenance; `sources` that of an analysis of files."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(cell=cell_text, picture=_picture, kind=lambda block: type(block).__name__)
    headline = headline_table(result)
    with _drawing:
        if isinstance(result, RunResult):
            parts = [_Part(section) for section in overview_sections(result)]
            parts += [
                _Part(_without(headline, _section_of(r)), "" if n == r.method else n, tuple(r.findings))
                for n, r in result.results.items()
            ]
        else:
            parts = [_Part(_without(headline, _section_of(result)))]
        provenance = provenance_section(result, manifest, sources or {})
        parts += (
            [_Part(provenance)] if any(getattr(block, "rows", None) for block in provenance.blocks) else []
        )
        return templates.get_template("report.html").render(
            result=result,
            subject=subject_of(manifest, sources or {}),
            verdict=verdict_text(result),
            headline=headline,
            parts=parts,
            software=f"noisebench {version('noisebench')}",
        )
