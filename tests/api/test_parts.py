import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from noisebench.analysis import InputError
from noisebench.api.http.problems import without_paths
from noisebench.api.models import RunStatus
from noisebench.api.runs.events import KEPT_RUNS, Event, Events, now
from noisebench.api.runs.store import Store
from noisebench.storage.atomic import StorageError
from noisebench.storage.sorting.archives import safe_parts


def test_a_newer_queue_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "queue.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="upgrade noisebench"):
        Store(path)
    assert path.read_bytes() == before


def test_a_damaged_queue_is_named(tmp_path):
    (tmp_path / "queue.sqlite").write_text("not a database, but long enough to look like one")
    with pytest.raises(StorageError, match=r"queue\.sqlite"):
        Store(tmp_path / "queue.sqlite")


@pytest.mark.parametrize("name", ["", "/a", "\\a", "a/../b", "..\\a", "C:\\a", "a/.. /b", "a/" * 9 + "b"])
def test_names_that_could_leave_their_folder(name):
    with pytest.raises(InputError):
        safe_parts(name)


def test_names_that_a_system_cannot_store_are_changed():
    assert safe_parts("./set\\12:30 é.tif") == ["set", "12_30 é.tif"]
    assert safe_parts("NUL.tif") == ["_NUL.tif"]
    assert safe_parts("C:a\0") == ["C_a_"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Cannot load '/opt/vendor/x.cti'.", "Cannot load 'x.cti'."),
        (r"Cannot write C:\Users\me\a.tif: full", "Cannot write a.tif: full"),
        (f"{Path('/my data/runs/7').absolute()} is damaged", "7 is damaged"),
        ("0.25 DN/e- at f/2.8, and/or 3 / 4", "0.25 DN/e- at f/2.8, and/or 3 / 4"),
    ],
)
def test_messages_lose_their_folders(message, expected):
    assert without_paths(message, Path("/my data").absolute()) == expected


def test_a_rush_of_triggers_leaves_the_running_runs_events():
    events, running = Events(), RunStatus(id="a", state="running", plan="p", created=now(), started=now())
    progress = [Event.of_progress(running) for _ in range(3)]
    for event in progress:
        events.publish(event)
    for number in range(2 * KEPT_RUNS):
        events.publish(Event.of_state(RunStatus(id=str(number), state="queued", plan="p", created=now())))
    assert events.after(running, progress[0].id) == progress[1:]
