"""A lit combination: one scene under light A, under light B, under both, and under neither."""

from collections.abc import Iterable
from typing import NamedTuple

from .burst import Burst, Frames, as_burst, require_alike

ROLES = ("the A frames", "the B frames", "the both-lit frames", "the dark frames")


class Combination(NamedTuple):
    """One exposure. Frame i of `a` goes with frame i of `b` and of `both`."""

    a: Frames
    b: Frames
    both: Frames
    dark: Frames | None = None


def bursts_of(
    combinations: Iterable[Combination], cfa: str | None, bits: int | None, black_level_dn: float | None
) -> list[list[Burst]]:
    """Each combination as three bursts, or four with a dark one, all from one camera in one mode."""
    groups = [
        [
            as_burst(frames, cfa=cfa, bits=bits, black_level_dn=black_level_dn, name=name)
            for frames, name in zip(combination, ROLES, strict=True)
            if frames is not None
        ]
        for combination in combinations
    ]
    require_alike([burst for bursts in groups for burst in bursts])
    return groups
