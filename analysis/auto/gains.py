"""Sorting one camera's takes by gain, where headers and names do not.

At one gain, bias frames, darks and flats all lie on one line of variance against level. Lit takes are gathered
on such lines, and each line is then given the bias frames that suit it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.findings import Finding
from ...core.quantity import BEYOND_CHANCE
from .bursts import SAME_NOISE
from .light import DARKER
from .sources import Ignore
from .takes import Take

# A take is on a line if its variance is within this share, plus chance. Real sensors bend by up to 7%.
ON_LINE = 0.07
# A dark is of a gain if its variance is within this share of the line. Hot pixels make darks noisier than light does.
NEAR_LINE = 0.3
# The takes that lines are tried through, at most.
MOST_ANCHORS = 40
# What one piece of evidence for a pairing counts, as a chi-square. A pairing is sure if it wins by as much.
EVIDENCE = BEYOND_CHANCE**2 / 2
# Among pairings that the evidence allows, this much prefers a stronger pattern, or else more noise, at more gain.
RANK = 0.1
# Darks seldom reach this share of the brightest signal. One that does lies on the line of the flats all the same.
DIM = 0.05
# Frames that state one gain are parted only if their gains differ by this factor, which no bend explains.
OTHER_GAIN = 1.4
FITS_NONE = "their noise fits none of the gains that were found, as near saturation"


@dataclass(eq=False)
class GainSet:
    """The takes of one camera at one gain."""

    lit: list[Take] = field(default_factory=list)
    base: list[Take] = field(default_factory=list)
    """The darkest unlit takes, which give black level and read noise."""
    darks: list[Take] = field(default_factory=list)
    borrowed: list[Take] = field(default_factory=list)
    """Unlit takes that may be of another gain, and give only the black level."""
    findings: list[Finding] = field(default_factory=list)

    @property
    def takes(self) -> list[Take]:
        return [*self.base, *self.darks, *self.lit]


class _Line(NamedTuple):
    slope: float
    intercept: float

    @classmethod
    def through(cls, takes: Sequence[Take]) -> "_Line | None":
        level, variance, error = np.concatenate([take.points for take in takes]).T
        if np.ptp(level) < math.sqrt(variance.max()):
            return None
        slope, intercept = np.polyfit(
            level, variance, 1, w=1 / (variance * np.hypot(error, ON_LINE / BEYOND_CHANCE))
        )
        return cls(float(slope), float(intercept)) if slope > 0 else None

    def scores(self, take: Take) -> np.ndarray:
        """How far the take's points are off, in errors that include a real sensor's bend."""
        level, variance, error = take.points.T
        ratio = np.maximum(self.slope * level + self.intercept, 1e-3 * variance) / variance
        return np.log(ratio) / np.hypot(error, ON_LINE / BEYOND_CHANCE)

    def holds(self, take: Take) -> bool:
        return bool(np.abs(self.scores(take)).max() <= BEYOND_CHANCE)

    def misfit(self, takes: Sequence[Take]) -> float:
        return sum(float(np.sum(self.scores(take) ** 2)) for take in takes)


def _assumed(kind: str, message: str, severity: str = "warning") -> Finding:
    return Finding.model_validate(
        {"code": "assumed-setting", "kind": kind, "severity": severity, "message": message}
    )


def stated_set(takes: Sequence[Take]) -> GainSet:
    """The takes of one stated gain."""
    unlit = [take for take in takes if take.unlit]
    bases = _bases(_shortest(unlit))
    base = min(bases, key=lambda alike: (len(alike[0].frames) == 1, alike[0].variance), default=[])
    return _promote(GainSet([t for t in takes if not t.unlit], base, [t for t in unlit if t not in base]))


def checked_sets(takes: Sequence[Take], ignore: Ignore) -> list[GainSet]:
    """The takes of one stated gain, parted if both their bias frames and their lit frames show several."""
    bursts = [take for take in takes if len(take.frames) > 1]
    if len(_bases(_shortest([take for take in bursts if take.unlit]))) > 1:
        # Sorting marks the takes, which must stay as they are if it finds nothing.
        sets, strays = sort_by_gain([replace(take) for take in bursts], [])
        slopes = [
            line.slope for gains in sets if gains.base and gains.lit and (line := _Line.through(gains.takes))
        ]
        if slopes and max(slopes) > OTHER_GAIN * min(slopes):
            message = "Frames that state one gain show several, as in two readout modes, and were sorted by their noise."
            for gains in sets:
                gains.findings = [f for f in gains.findings if f.kind != "several-gains"]
                gains.findings.append(_assumed("contradicted", message))
            for take in (*strays, *(take for take in takes if take not in bursts)):
                ignore(take.frames, FITS_NONE)
            return sets
    return [stated_set(takes)]


def _promote(gains: GainSet) -> GainSet:
    """Takes that only their level made darks are dim flats, if they hold more signal than darks commonly do."""
    if gains.base and gains.lit:
        black_dn = gains.base[0].level
        least_dn = black_dn + DIM * (max(take.level for take in gains.lit) - black_dn)
        for take in [take for take in gains.darks if take.reason == DARKER and take.level > least_dn]:
            take.kind, take.reason = "flat", "they are even, and well above black"
            gains.darks.remove(take)
            gains.lit.append(take)
    return gains


def sort_by_gain(takes: Sequence[Take], stated: Sequence[GainSet]) -> tuple[list[GainSet], list[Take]]:
    """Sets for takes that state no gain, and the takes that fit none. `stated` sets that lack darks may get some."""
    unlit = sorted((take for take in takes if take.unlit), key=lambda take: (take.level, take.variance))
    lit = sorted((take for take in takes if not take.unlit), key=lambda take: (take.level, take.variance))
    found, strays = _on_lines(lit, [alike[0] for alike in _bases(unlit)])
    if len(found) > 1 and _may_be_one(found, _bases(_shortest(unlit))):
        message = (
            "The scenes differ in noise by more than chance, but were taken for one gain. Motion, flicker or a "
            "tone curve may be the cause; if not, put the gains in the names, as in gain100."
        )
        found = [GainSet([take for take in lit if take not in strays], findings=[_assumed("mixed", message)])]
    needy = [*found, *(gains for gains in stated if gains.lit and not gains.base)]
    bases = _bases(_shortest(unlit))
    if len(bases) < len(needy):
        bases = _bases(unlit)
    if needy and bases:
        _pair(needy, bases, unlit)
    lines = {gains: line for gains in needy if gains.base and (line := _Line.through(gains.base + gains.lit))}
    placed = {take for gains in needy for take in gains.base}
    unlit_sets: list[GainSet] = []
    for take in sorted((take for take in unlit if take not in placed), key=_darkest_first):
        if not _join(take, lines, unlit_sets):
            if any(take in alike for alike in bases):
                unlit_sets.append(GainSet(base=[take]))
            else:
                strays.append(take)
    for gains in found:
        _promote(gains)
    if len(found) + len(unlit_sets) > 1:
        message = (
            "Nothing states the gain of these frames, and their noise shows several, so they were sorted by it. "
            "A camera with gamma or a tone curve would look the same."
        )
        severity = "info" if all(gains.base for gains in found) else "warning"
        for gains in (*found, *unlit_sets):
            gains.findings.append(_assumed("several-gains", message, severity))
    return [*found, *unlit_sets], strays


def _may_be_one(sets: Sequence[GainSet], bases: Sequence[list[Take]]) -> bool:
    """Shake and bands add noise to a scene with detail, and make its frames scatter. A flat does not suffer that."""
    takes = [take for gains in sets for take in gains.lit]
    level, variance = (bases[0][0].level, bases[0][0].variance) if bases else (0.0, 0.0)
    if len(bases) > 1 or any(len(take.points) == 1 or take.points[0, 0] <= level for take in takes):
        return False
    slopes = [(take.points[0, 1] - variance) / (take.points[0, 0] - level) for take in takes]
    unsteady = any(take.scatter > SAME_NOISE for take in takes)
    return bool(unsteady or bases) and max(slopes) < OTHER_GAIN ** (1 + 2 * unsteady) * min(slopes)


def _darkest_first(take: Take) -> tuple[float, ...]:
    return (
        take.source.stated == "dark" or take.source.named == "dark",
        take.source.exposure_s or 0,
        take.level,
    )


def _shortest(unlit: Sequence[Take]) -> list[Take]:
    """Those that may be bias frames, or else the darks of the shortest exposure. Bursts come before lone frames."""
    unlit = [take for take in unlit if len(take.frames) > 1] or list(unlit)
    if biases := [take for take in unlit if take.kind == "bias"]:
        return biases
    shortest_s = min((take.source.exposure_s or 0 for take in unlit), default=0)
    return [take for take in unlit if (take.source.exposure_s or 0) <= 1.01 * shortest_s]


def _bases(unlit: Sequence[Take]) -> list[list[Take]]:
    bases: list[list[Take]] = []
    for take in sorted(unlit, key=lambda take: (take.level, take.variance)):
        if alike := next((alike for alike in bases if _is_same(take, alike[0])), None):
            alike.append(take)
        else:
            bases.append([take])
    return bases


def _is_same(take: Take, base: Take) -> bool:
    """Unless they are called alike, a higher level may be dark current too small to show in the noise."""
    called = take.source.called is not None or take.source.exposure_s is not None
    return take.kind == base.kind and take.is_like(base) and (called or not take.is_above(base))


def _candidates(lit: Sequence[Take], unlit: Sequence[Take]) -> Iterator[tuple[_Line | None, bool]]:
    """Lines to try, and whether each is anchored in the dark."""
    anchors = lit[:: math.ceil(len(lit) / MOST_ANCHORS)]
    for take in anchors:
        yield _Line.through([take]), False
        for base in unlit[:MOST_ANCHORS]:
            line = _Line.through([base, take])
            yield line if line and line.holds(base) else None, True
    for pair in combinations(anchors, 2):
        yield _Line.through(pair), False


def _on_lines(lit: list[Take], unlit: Sequence[Take]) -> tuple[list[GainSet], list[Take]]:
    """Take away the line that most points confirm, until none is left. Any two points make a line, and confirm none."""
    if not lit:
        return [], []
    lines = [
        (line, anchored, {take: line.misfit([take]) for take in lit if line.holds(take)})
        for line, anchored in _candidates(lit, unlit)
        if line and _is_possible(line, lit[0] if not unlit else unlit[0], lit[-1])
    ]
    sets, left = [], list(lit)
    while left:
        best, best_score = left[:1], (0.0, 0.0)
        for _, anchored, misfits in lines:
            members = [take for take in left if take in misfits]
            confirmed = sum(len(take.points) for take in members) + anchored - 2
            # Where unlit frames show what black is, a line that misses them is likelier to be chance.
            doubt = 1.5 if unlit and not anchored else 0
            score = (confirmed - doubt, -sum(misfits[take] for take in members))
            if len(members) > 1 and score > best_score:
                best, best_score = members, score
        if same := next((g for g in sets if any(_on_one_curve(a, b) for a in best for b in g.lit)), None):
            same.lit = sorted([*same.lit, *best], key=lambda take: take.level)
        else:
            sets.append(GainSet(best))
        left = [take for take in left if take not in best]
    levels = [take for take in lit if len(take.points) == 1]
    if (
        not unlit
        and len(sets) == len(levels) == 2
        and (line := _Line.through(lit))
        and _is_possible(line, *lit)
    ):
        message = (
            "Nothing states that the two levels of flats were taken at one gain, and two points cannot show it. "
            "Add bias frames or a third level."
        )
        severity = "info" if _follows_exposure(*lit) else "warning"
        return [GainSet(lit, findings=[_assumed("two-levels", message, severity)])], []
    fallen = [gains for gains in sets if any(_is_past_full_well(gains, other) for other in sets)]
    return [gains for gains in sets if gains not in fallen], [take for gains in fallen for take in gains.lit]


def _on_one_curve(one: Take, other: Take) -> bool:
    """Whether two scenes have the same variance where their levels overlap, as they do even on a bent curve."""
    ratios = [
        math.log(variance / np.interp(level, theirs.points[:, 0], theirs.points[:, 1]))
        for ours, theirs in ((one, other), (other, one))
        for level, variance, _ in ours.points
        if theirs.points[0, 0] < level < theirs.points[-1, 0]
    ]
    return len(ratios) > 1 and max(map(abs, ratios)) < 2 * ON_LINE


def _follows_exposure(dim: Take, bright: Take) -> bool:
    """Whether the variance grows as the stated exposure does, which it would not across a change of gain."""
    if not (dim.source.exposure_s and bright.source.exposure_s):
        return False
    return (
        abs(bright.variance / dim.variance * dim.source.exposure_s / bright.source.exposure_s - 1) < NEAR_LINE
    )


def _is_possible(line: _Line, darkest: Take, brightest: Take) -> bool:
    """The variance runs out near black. Black lies near zero or above it, and below the darkest frames."""
    return (
        -0.05 * abs(brightest.level) + min(darkest.level, 0) < -line.intercept / line.slope < brightest.level
    )


def _is_past_full_well(gains: GainSet, other: GainSet) -> bool:
    """Whether takes lie just beyond the end of a well-confirmed line, and under it."""
    if (
        other is gains
        or len(other.lit) < max(3, len(gains.lit) + 1)
        or not (line := _Line.through(other.lit))
    ):
        return False
    end_dn = other.lit[-1].level
    step_dn = max(0.15 * end_dn, end_dn - other.lit[-2].level)
    return all(
        end_dn < take.level < end_dn + 2 * step_dn and line.scores(take).mean() > 0 for take in gains.lit
    )


def _lies_above(take: Take, base: Take, line: _Line, slack: float = 2 * ON_LINE) -> bool:
    """Whether a take is the base plus dark current at the line's gain, which may be off by the share `slack`."""
    added = line.slope * (take.level - base.level)
    chance = BEYOND_CHANCE * math.hypot(
        take.variance_error * take.variance, base.variance_error * base.variance
    )
    return take.is_above(base) and abs(take.variance - base.variance - added) <= chance + slack * added


def _pattern_strengths(bases: Sequence[Take]) -> np.ndarray:
    """The logarithm of how strongly each shows the offset pattern, or zeros if that is unclear or the same in all.

    A pattern that arises in the pixels grows with the gain, even across a switch that lowers the noise.
    """
    clearest = max(bases, key=lambda take: take.pattern / take.picture_noise)
    reach = 3 * math.sqrt(clearest.pattern + clearest.picture_noise)
    pattern = clearest.picture - np.median(clearest.picture)
    pattern = np.where(np.abs(pattern) < reach, pattern, 0)
    products = np.array([((take.picture - take.picture.mean()) * pattern).ravel() for take in bases])
    shared, errors = products.mean(axis=1), products.std(axis=1) / math.sqrt(pattern.size)
    shared[list(bases).index(clearest)] *= clearest.pattern / (clearest.pattern + clearest.picture_noise)
    least = np.maximum(shared, errors)
    clear = least.min() > 0 and np.count_nonzero(shared - BEYOND_CHANCE * errors > 1.5 * least.min()) > 0
    return np.log(least) if clear else np.zeros(len(bases))


def _evidence(gains: GainSet, base: Take, line: _Line | None, unlit: Sequence[Take]) -> float:
    """What speaks against a pairing, as a chi-square."""
    if line is None:
        return 100 * EVIDENCE
    takes = [base, *gains.lit]
    free = max(sum(len(take.points) for take in takes) - 2, 0)
    cost = min(max(line.misfit(takes) - free - EVIDENCE, 0), 4 * EVIDENCE)
    rising = [take for take in unlit if take.variance > (1 + 2 * ON_LINE) * base.variance]
    cost -= EVIDENCE * any(_lies_above(take, base, line, ON_LINE / 4) for take in rising)
    cost += EVIDENCE * any(_lies_above(base, take, line) for take in unlit)
    shared = [ours == theirs for ours, theirs in zip(gains.lit[0].folder, base.folder, strict=False)]
    return cost - EVIDENCE * [*shared, False].index(False)


def _pair(sets: Sequence[GainSet], bases: Sequence[list[Take]], unlit: Sequence[Take]) -> None:
    from scipy.optimize import linear_sum_assignment

    firsts = [alike[0] for alike in bases]
    lines = [[_Line.through([base, *gains.lit]) for base in firsts] for gains in sets]
    evidence = np.array(
        [
            [_evidence(gains, base, line, unlit) for base, line in zip(firsts, row, strict=True)]
            for gains, row in zip(sets, lines, strict=True)
        ]
    )
    # A take that lies above another on any gain's line is likely a dark, as is the higher of two.
    raised = [
        any(
            line and _lies_above(base, below, line)
            for row in lines
            for below, line in zip(firsts, row, strict=True)
        )
        for base in firsts
    ]
    evidence += EVIDENCE / 2 * np.array(raised) + np.arange(len(firsts)) / len(firsts)
    gain = np.log([np.median([line.slope for line in row if line] or [1.0]) for row in lines])
    patterns = _pattern_strengths(firsts)
    strength = patterns if patterns.any() else np.log([base.variance for base in firsts]) / 2
    rank = RANK * ((gain - gain.mean())[:, None] - (strength - strength.mean())) ** 2
    pairs = list(zip(*linear_sum_assignment(evidence + rank), strict=True))
    total = sum(evidence[pair] for pair in pairs)

    def is_sure(row: int, column: int) -> bool:
        without = evidence.copy()
        without[row, column] = 1e6
        return without[linear_sum_assignment(without)].sum() - total >= EVIDENCE - 1

    chosen = [firsts[column] for _, column in pairs]
    spare = [base for base in firsts if not any(base is c or _may_be_dark(base, c) for c in chosen)]
    matched = len(pairs) == len(sets) and not spare
    for row, column in pairs:
        gains, sure = sets[row], is_sure(row, column)
        if matched or sure:
            gains.base = list(bases[column])
        if matched and len(sets) == 1:
            message = (
                "Nothing states that the lit and the unlit frames were taken at one gain; that was assumed."
            )
            gains.findings.append(_assumed("one-gain", message, "info"))
        elif matched and not sure:
            message = (
                "Nothing proves which unlit frames go with which gain, so those with the stronger pattern or noise went "
                "with the higher. The read noise rests on that; put the gain in the names, as in gain100."
            )
            gains.findings.append(_assumed("by-rank", message))
    for gains in sets:
        if not gains.base and all(len(take.points) == 1 for take in gains.lit):
            _borrow(gains, bases, firsts if not chosen else [*chosen, *spare])


def _borrow(gains: GainSet, bases: Sequence[list[Take]], firsts: Sequence[Take]) -> None:
    """Where any of the unlit takes would give the same gain to 1%, one of them may lend its black level."""
    slopes = [line.slope for base in firsts if (line := _Line.through([base, gains.lit[-1]]))]
    quiet = max(base.variance for base in firsts) < 0.1 * gains.lit[-1].variance
    if len(slopes) == len(firsts) and quiet and max(slopes) <= 1.02 * min(slopes):
        gains.borrowed = next(alike for alike in bases if alike[0] is firsts[0])
        message = (
            "No unlit frames are known to be of this gain, so there is no read noise. The gain assumes the black "
            "level and the noise of the other unlit frames."
        )
        gains.findings.append(_assumed("black-level", message))


def _may_be_dark(take: Take, base: Take) -> bool:
    if take.is_called_bias:
        return False
    if take.is_like(base):
        return take.kind == "dark" or take.is_above(base)
    return take.is_above(base) and take.variance > base.variance


def _join(take: Take, lines: dict[GainSet, _Line], unlit_sets: Sequence[GainSet]) -> bool:
    """Add an unlit take to the set that explains it best. Returns whether there is one."""
    if same := next((gains for gains in (*lines, *unlit_sets) if _is_same(take, gains.base[0])), None):
        same.base.append(take)
        return True
    misses = {
        gains: abs((base.variance + line.slope * (take.level - base.level)) / take.variance - 1)
        for gains, line in lines.items()
        if _may_be_dark(take, base := gains.base[0])
    }
    below = [gains for gains in unlit_sets if _may_be_dark(take, gains.base[0])]
    best = min(misses, key=misses.__getitem__, default=None)
    if best is not None and (misses[best] <= NEAR_LINE or len(lines) + len(unlit_sets) == 1):
        best.darks.append(take)
    elif below:
        max(below, key=lambda gains: gains.base[0].variance).darks.append(take)
        if len(below) > 1:
            take.unused = "without flats, nothing shows which gain they are of"
    else:
        return False
    return True
