"""Where a result came from: devices, settings as read back, and files."""

from collections.abc import Sequence

from ..analysis import Profile, Result
from ..core.burst import Origin
from ..storage.manifest import BurstRecord, Manifest
from .answer import identity
from .blocks import Block, Cell, Section, Table

LISTED_BURSTS = 6


def subject_of(result: Result, manifest: Manifest | None, sources: dict[str, str]) -> list[str]:
    """The line under the title: the camera, and the run or the files."""
    if manifest is None:
        paths = [text.replace("\\", "/").rstrip("/").rpartition("/")[2] for text in sources.values()]
        return [*identity(result), *paths[:1]]
    # The result of an earlier release names neither camera nor labels.
    camera = manifest.devices.get("camera", {})
    origin = Origin(model=camera.get("model") or "camera", serial=camera.get("serial"))
    named = result.model_copy(
        update={"origin": getattr(result, "origin", None) or origin, "labels": manifest.labels}
    )
    return [*identity(named), f"plan {manifest.plan.get('name')}", manifest.started[:10]]


def _span(values: list[float | None], scale: float = 1) -> str | None:
    known = [f"{value * scale:.4g}" for value in sorted(v for v in values if v is not None)]
    return None if not known else known[0] if known[0] == known[-1] else f"{known[0]} to {known[-1]}"


def _burst_row(name: str, bursts: list[BurstRecord]) -> list[Cell]:
    lights = dict.fromkeys(light for burst in bursts for light in burst.lights)
    # A lamp that is switched by hand has no current to show.
    records = {n: [b.lights[n] for b in bursts if n in b.lights] for n in lights}
    currents = [f"{n} {_span([r.current_a for r in records[n] if r.metered]) or 'on'}" for n in lights]
    return [
        name + ("" if all(burst.complete for burst in bursts) else " (incomplete)"),
        sum(len(burst.frames) for burst in bursts),
        sum(burst.lost_frames for burst in bursts),
        _span([burst.exposure_s for burst in bursts], 1000),
        _span([burst.gain_setting for burst in bursts]),
        ", ".join(currents) or None,
        _span([burst.temperature_c for burst in bursts]),
    ]


def _burst_table(manifest: Manifest) -> Table:
    rows = []
    for step in dict.fromkeys(burst.step for burst in manifest.bursts):
        bursts = [burst for burst in manifest.bursts if burst.step == step]
        if len(bursts) > LISTED_BURSTS:
            rows.append(_burst_row(f"{step} ({len(bursts)} bursts)", bursts))
        else:
            rows += [_burst_row(burst.name, [burst]) for burst in bursts]
    has_iso = any(burst.origin and burst.origin.iso is not None for burst in manifest.bursts)
    gain = (
        "Gain (dB)" if any(b.gain_db is not None for b in manifest.bursts) else "ISO" if has_iso else "Gain"
    )
    columns = ["Burst", "Frames", "Lost", "Exposure (ms)", gain, "Currents (A)", "Sensor (\u00b0C)"]
    return Table(columns, rows, "Settings as read back, and currents as the supply measured them.")


def provenance_section(result: Result, manifest: Manifest | None, sources: dict[str, str]) -> Section:
    facts: list[Sequence[Cell]] = [[key, value] for key, value in sources.items()]
    if isinstance(result, Profile) and result.scale is not None:
        depth = f"{result.scale.bits}-bit" if result.scale.bits else "values from 0 to 1"
        facts.append(
            [
                "Frames",
                f"{result.width} \u00d7 {result.height}, {depth}, {result.cfa or ' '.join(result.channels)}",
            ]
        )
    if manifest is not None:
        facts += [
            [name.capitalize(), ", ".join(f"{k} {v}" for k, v in who.items() if v)]
            for name, who in manifest.devices.items()
        ]
        facts += [[key, value] for key, value in manifest.labels.items()]
        facts += [["Bench", str(manifest.bench.get("name"))], ["Plan", str(manifest.plan.get("name"))]]
        facts += [
            ["Started", manifest.started],
            ["Finished", manifest.finished],
            ["Recorded with", manifest.software],
        ]
        facts += [["Resumed", f"{manifest.attempts - 1} times"]] * (manifest.attempts > 1)
    blocks: list[Block] = [Table(["", ""], facts)]
    return Section("Settings and provenance", blocks + ([_burst_table(manifest)] if manifest else []))
