"""Freeing frames, on a copy of the data folder that an earlier release wrote."""

import asyncio
from contextlib import closing
from datetime import timedelta

import pytest
from noisebench.analysis import InputError
from noisebench.api.runs.digest import digest_of
from noisebench.api.runs.events import now
from noisebench.api.runs.store import Store
from noisebench.api.runs.upkeep import Upkeep
from noisebench.api.settings import Retention
from support.service import released_data

# Oldest first. A6 is queued, and the second interrupted run was still running when its service was killed.
PASSED, FAILED, CLIPPED, INTERRUPTED, KILLED = range(5)


async def settle(store, runs, retention, spared=()):
    async def read(folders):
        return [digest_of(folder) for folder in folders]

    async def drawn(_):
        pass

    upkeep = Upkeep(store, runs, retention, read, drawn)
    with upkeep.reading_frames(spared):
        upkeep.due.set()
        while upkeep.due.is_set():
            await upkeep.round()


@pytest.mark.parametrize(
    ("retention", "spared", "kept"),
    [
        (Retention(), None, [PASSED, FAILED, CLIPPED, INTERRUPTED]),
        (Retention(outcomes=("fail", "retest")), None, [FAILED, INTERRUPTED]),
        (Retention(days=2.5), None, [CLIPPED, INTERRUPTED]),
        (Retention(days=2.5, outcomes=("fail",)), None, [INTERRUPTED]),
        # The four hold 115, 115, 38 and 77 kB.
        (Retention(bytes=240_000), None, [FAILED, CLIPPED, INTERRUPTED]),
        (Retention(bytes=100_000), None, [INTERRUPTED]),
        (Retention(bytes=0), FAILED, [FAILED]),
    ],
)
def test_retention_frees_frames_and_nothing_else(tmp_path, retention, spared, kept):
    runs = released_data(tmp_path) / "runs"
    folders, others = sorted(runs.iterdir()), {path: path.read_bytes() for path in runs.glob("*/re*")}
    with closing(Store(runs.parent / "queue.sqlite")) as store:
        ages = [((now() - timedelta(days=4 - n)).isoformat(), folders[n].name) for n in range(KILLED)]
        store.database.write(lambda db: db.executemany("UPDATE runs SET finished = ? WHERE id = ?", ages))
        asyncio.run(settle(store, runs, retention, spared and folders[spared].name))
        assert [n for n, folder in enumerate(folders) if any(folder.rglob("*.tif"))] == [*kept, KILLED]
        assert [n for n in range(KILLED) if not store.get(folders[n].name).frames_freed] == kept
        assert store.frame_bytes() == sum(
            path.stat().st_size for n in kept for path in folders[n].rglob("*.tif")
        )
    assert len(others) == 6
    assert others == {path: path.read_bytes() for path in others}


def test_a_damaged_or_missing_folder_stops_no_other(tmp_path):
    runs = released_data(tmp_path) / "runs"
    folders = sorted(runs.iterdir())
    (folders[PASSED] / "manifest.json").write_text("{")
    (folders[PASSED] / "results.json").write_text("[]")
    folders[FAILED].rename(tmp_path / "moved")
    with closing(Store(runs.parent / "queue.sqlite")) as store:
        asyncio.run(settle(store, runs, Retention(bytes=0)))
        assert store.count_unread() == 0
        assert [(run.outcome, run.frames_freed) for run in (store.get(f.name) for f in folders[:3])] == [
            (None, False),
            (None, False),
            ("pass", True),
        ]


@pytest.mark.parametrize(
    "rule", [{"days": -1}, {"days": float("nan")}, {"bytes": -1}, {"outcomes": ("failed",)}]
)
def test_a_rule_that_means_nothing_is_refused(rule):
    with pytest.raises(InputError, match="--keep-frames"):
        Retention(**rule)
