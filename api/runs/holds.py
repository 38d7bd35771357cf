"""Holding a queued run while the bench has another camera than the one that it was queued for."""

import logging
from collections.abc import Callable, Mapping

from ...storage.atomic import StorageError
from .store import CameraName, Store

log = logging.getLogger(__name__)


class Holds:
    """A run is for the camera that was on the bench when it was queued.

    Between runs the service looks only every few seconds, and a line may swap the camera and queue its run
    sooner than that. So such a run is for the next camera to be seen. If the service stops before it has
    seen one, the run is for the last one that it saw.
    """

    def __init__(self, store: Store, on_change: Callable[[str], None]) -> None:
        self._store, self._on_change = store, on_change
        self.for_next_camera: set[str] = set()
        self._held: set[str] = set()

    def saw(self, identity: Mapping[str, str]) -> None:
        """Note the camera that has just answered."""
        store, camera = self._store, CameraName.of(identity)
        waiting, self.for_next_camera = self.for_next_camera, set()
        if camera == store.camera and not waiting:
            return
        store.camera = camera
        try:
            # No other task may see these runs as held meanwhile, so this rare write does not go to a thread.
            if moved := [run_id for run_id in waiting if store.camera_of(run_id) != camera]:
                store.assign_camera(moved)
        except StorageError as error:
            log.error("%s", error)
        self.review()

    def review(self) -> None:
        """Tell of each run whose hold has begun or ended."""
        before, self._held = self._held, self._store.held()
        for run_id in sorted(before ^ self._held):
            if run_id in self._held:
                log.warning("Run %s is held, since the camera has changed.", run_id)
            self._on_change(run_id)
