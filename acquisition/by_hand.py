"""Lamps that a person switches: asking for each change, and seeing from the frames that it was made."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..drivers import CameraSettings, DeviceError
from ..drivers.manual import ManualSupply
from .bench import Bench
from .metering import STILL_CAMERA_S, meter, meter_briefest
from .prompt import Ask, NoAnswerError, Prompt

Lamps = frozenset[str]
ATTEMPTS = 5
# The shares below are of the light that the lamps added to the levelled picture.
# This much adds a tenth to the dark variance of a usual sensor, which the analysis then reports.
DARK = 0.002
# From here on the lamp cannot have gone off: no insisting makes that a dark frame.
STILL_LIT = 0.3
# A lamp that warms up, or daylight, changes a picture by less; a lamp that is switched, by more.
SAME_PICTURE = 0.1
# The least that a lamp must add for superposition to be of use.
OTHER_PICTURE = 0.03
# Unasked, the run goes on once the picture has kept this still for this long, so the hand has gone.
STILL, STILL_S = 0.01, 1.5
# Before any lit picture is known, the light is taken as that of a levelled scene: this share of the range.
USUAL_LIGHT = 0.25


@dataclass(frozen=True)
class _Doubt:
    """What the frames show that they should not."""

    text: str
    may_insist: bool = False


class Person:
    """Whoever works the lamps of a bench. Pictures are judged at the settings that levelling found.

    From now on the bench asks this person whenever its lights change.
    """

    def __init__(self, bench: Bench, ask: Ask | None, tell: Callable[[str], None] = lambda _: None) -> None:
        self._bench, self._ask, self._tell = bench, ask, tell
        self._supplies = [s for s in bench.outputs.supplies.values() if isinstance(s, ManualSupply)]
        self._options = self._supplies[0].options
        self._known: dict[Lamps, np.ndarray] = {}
        self._settings: CameraSettings | None = None
        self._light = USUAL_LIGHT
        bench.switch_by_hand = self.switch
        self.told: set[str] = set()
        """The faults of the lamps that the person has heard of."""
        self.on: Lamps | None = None
        """The lamps that were last seen to be on. None until the first answer."""

    def remember(self) -> None:
        """Take the picture as it is now, at the camera's present settings, as the one to judge others by."""
        self._settings, picture = self._bench.settings, meter(self._bench).blocks
        self._known = {self.on or frozenset(): picture}
        self._light = max(float(picture.mean()) - self._black(picture), OTHER_PICTURE)

    def forget(self) -> None:
        """The scene has changed, so earlier pictures say nothing of later ones."""
        self._known, self._light = {}, USUAL_LIGHT

    def switch(self, lamps: Iterable[str]) -> None:
        """Return once these lamps are on and the others off."""
        bench, wanted, before = self._bench, frozenset(lamps), self._bench.settings
        if wanted == self.on:
            return
        if self._settings is not None:
            bench.restore(self._settings)
        request, doubt = self._request(wanted), None
        for _ in range(ATTEMPTS):
            self.request(f"{doubt.text} {request}" if doubt else request, self._watcher(wanted))
            picture = meter(bench).blocks
            earlier, doubt = doubt, self._doubt(wanted, picture)
            if doubt is None or (doubt.may_insist and earlier is not None and earlier.may_insist):
                break
            if doubt.may_insist:
                doubt = _Doubt(f"{doubt.text} If that cannot be helped, go on as it is.", may_insist=True)
        else:
            raise DeviceError(
                f"After {ATTEMPTS} tries the frames do not show it: {request} {doubt and doubt.text}"
            )
        self.on = wanted
        if self._settings is not None:
            self._known[wanted] = picture
            bench.restore(before)

    def request(self, text: str, seen_done: Callable[[], bool] = lambda: False) -> None:
        """Put one request to the person, and let the lamps settle after the answer."""
        bench, deadline_s = self._bench, time.monotonic() + self._options.timeout_s

        def watched() -> bool:
            bench.wait(0)
            if time.monotonic() > deadline_s:
                raise NoAnswerError(f"Nobody answered within {self._options.timeout_s:g} s: {text}")
            return seen_done()

        self._tell("waiting for the lamps")
        try:
            if self._ask is None:
                raise NoAnswerError(f"The lamps are switched by hand, but there is nobody to ask: {text}")
            self._ask(Prompt(text, seen_done=watched))
        except NoAnswerError:
            if not bench.config.is_unattended:
                raise
        for supply in self._supplies:
            supply.answered()
        bench.wait(max(light.settle_s for light in bench.config.lights.values()))

    def _request(self, wanted: Lamps) -> str:
        lamps, dark = list(self._bench.config.lights), self._options.dark
        if not wanted:
            off = "Switch the lamp off" if len(lamps) == 1 else "Switch all lamps off"
            # Superposition subtracts room light with its dark frames, so it needs the lens open.
            either = f"{off}, or cover the lens." if len(lamps) == 1 else f"{off}."
            return {
                "either": either,
                "switch": f"{off}.",
                "cap": "Cover the lens without moving the camera.",
            }[dark]
        if len(lamps) == 1:
            ways = {"either": "Switch the lamp on, with the lens uncovered.", "cap": "Uncover the lens."}
            text = ways.get(dark, "Switch the lamp on.")
        else:
            on, off = (" and ".join(n for n in lamps if (n in wanted) == state) for state in (True, False))
            text = f"Switch {'lamp' if len(wanted) == 1 else 'lamps'} {on} on" + (
                f", and {off} off." if off else "."
            )
            text += " Uncover the lens." if dark == "cap" and self.on == frozenset() else ""
        return text if self.on is not None else f"Aim the camera at a still scene, and leave it so. {text}"

    def _black(self, picture: np.ndarray) -> float:
        """The level with no light: that of the shortest exposure, or else at most the darkest block's."""
        if self._bench.camera.capabilities.exposure_range_s is None:
            return float(picture.min())
        exposure_s, briefest = self._bench.settings.exposure_s or 0, meter_briefest(self._bench)
        # Even that holds some light, in proportion.
        share = min(self._bench.camera.capabilities.exposure_range_s[0] / (exposure_s or 1), 0.5)
        return (briefest.mean - share * float(picture.mean())) / (1 - share)

    def _scene_share(self, picture: np.ndarray) -> float:
        """How much of the brightest known picture's pattern this one has."""
        lit = max(self._known.values(), key=np.mean, default=picture)
        pattern = lit - lit.mean()
        return float(np.sum(pattern * picture) / max(np.sum(pattern**2), 1e-30))

    def _doubt(self, wanted: Lamps, picture: np.ndarray) -> _Doubt | None:
        def apart(lamps: Lamps) -> float:
            return float(np.abs(picture - self._known[lamps]).mean()) / self._light

        if not wanted:
            left = (float(picture.mean()) - self._black(picture)) / self._light
            # Automatic exposure, or a camera with no exposure control, hides the light from that measure.
            if any(lamps and apart(lamps) < OTHER_PICTURE for lamps in self._known):
                return _Doubt("The picture is as bright as before.")
            # Dark current raises the level too, but a little light also shows the scene.
            if left > OTHER_PICTURE or min(left, self._scene_share(picture)) > DARK:
                text = f"The picture still shows {left:.1%} of the light; shut out room light too."
                return _Doubt(text, may_insist=left < STILL_LIT)
            return None
        if wanted in self._known and apart(wanted) < SAME_PICTURE:
            return None
        nearest = min(self._known, key=apart, default=None)
        if nearest is not None and nearest != wanted and apart(nearest) < OTHER_PICTURE:
            shown = (
                f"only {' and '.join(sorted(nearest))} on" if len(nearest) == 1 else "the lamps as they were"
            )
            # Two lamps behind one diffuser give the same picture.
            alike = len(nearest) == len(wanted)
            return _Doubt(f"The picture shows {shown}." if nearest else "The picture is still dark.", alike)
        if wanted in self._known:
            return _Doubt(
                f"The picture differs by {apart(wanted):.0%} from before; did something move?", True
            )
        if self._known and float(picture.mean()) - self._black(picture) < OTHER_PICTURE * self._light:
            return _Doubt("The picture is still dark.")
        return None

    def _watcher(self, wanted: Lamps) -> Callable[[], bool]:
        """Says whether the picture has become as wanted, and has stayed so."""
        bench = self._bench
        if (
            not self._known
            or bench.clock.virtual
            or bench.camera.capabilities.frame_interval_s > STILL_CAMERA_S
        ):
            return lambda: False
        steady: np.ndarray | None = None
        since_s = 0.0

        def seen_done() -> bool:
            nonlocal steady, since_s
            picture = meter(bench, 1).blocks
            if steady is None or np.abs(picture - steady).mean() > STILL * self._light:
                steady, since_s = picture, time.monotonic()
            if time.monotonic() - since_s < STILL_S:
                return False
            since_s = time.monotonic()
            return self._doubt(wanted, picture) is None

        return seen_done
