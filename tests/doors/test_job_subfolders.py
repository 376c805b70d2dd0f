"""A job on a folder that has subfolders."""

import os

import pytest

from helpers import column, edges_of


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "in[box]").mkdir()
    return tmp_path / "in[box]"


def deliver(path, rows, header="source,target"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{header}\n{rows}\n")
    return path


def watch(db, inbox, *further_steps, **options):
    step = {"ingest": str(inbox), "graph": "g", "settle": 0, **options}
    db.jobs.add("j", "@yearly", [step, *further_steps], retries=0, replace=True)


def attempt(db, status="succeeded"):
    outcome = db.jobs.run("j")
    assert outcome["status"] == status, outcome["error"]
    return outcome


def test_files_that_are_all_in_subfolders_load_and_go_on_loading(door, inbox):
    deliver(inbox / "2024/01/rows.csv", "a,b")
    deliver(inbox / "2025/rows.csv", "b,c")
    for passed_over in (".git/x.csv", "2025/.x.csv", "2025/x.part", "new.tmp/x.csv", "2025/_temporary/x.csv"):
        deliver(inbox / passed_over, "x,y")
    watch(door, inbox)
    attempt(door)
    deliver(inbox / "loose.csv", "c,d")
    deliver(inbox / "2026/rows.csv", "d,e")
    attempt(door)
    assert edges_of(door, columns="source, count") == [(node, 1) for node in "abcd"]


def test_finished_files_in_a_subfolder_are_counted_and_the_pattern_in_the_log_loads_them(door, inbox):
    deliver(inbox / "done/old.csv", "x,y")
    today = deliver(inbox / "today.csv", "a,b")
    watch(door, inbox)
    assert "Passed over 1 file in subfolders" in attempt(door)["log"][0]
    today.rename(inbox / "done/today.csv")
    line = attempt(door)["log"][0]
    assert "Passed over 2 files in subfolders" in line
    assert edges_of(door) == [("a", "b")]
    watch(door, line.partition(", ingest ")[2].removesuffix("."))
    attempt(door)
    assert edges_of(door) == [("a", "b"), ("x", "y")]


def test_a_file_that_moves_to_a_subfolder_that_is_read_does_not_undo_its_correction(db, inbox):
    header = "id,source,target,amount"
    deliver(inbox / "done/0.csv", "0,x,y,1", header)
    watch(db, inbox, key="id", weight="amount")
    attempt(db)
    original = deliver(inbox / "1.csv", "1,a,b,5", header)
    deliver(inbox / "2.csv", "1,a,b,50", header)
    attempt(db)
    original.rename(inbox / "done/1.csv")
    attempt(db)
    assert edges_of(db, columns="weight") == [(1,), (50,)]


def test_a_rewritten_file_keeps_its_place_before_those_of_other_subfolders(door, inbox):
    header = "id,source,target,amount"
    deliver(inbox / "1/rows.csv", "1,a,b,5", header)
    deliver(inbox / "2/fix/rows.csv", "1,a,b,50", header)
    watch(door, inbox, key="id", weight="amount")
    attempt(door)
    deliver(inbox / "1/rows.csv", "2,b,c,7\n1,a,b,6", header)
    attempt(door)
    assert edges_of(door, columns="weight") == [(7,), (50,)]


def test_files_of_one_name_get_labels_of_their_own(door, inbox):
    deliver(inbox / "2024/01.csv", "a,b")
    deliver(inbox / "2025/01.csv", "b,c")
    watch(door, inbox, snapshot="{file}")
    attempt(door)
    deliver(inbox / "loose.csv", "c,d")
    attempt(door)
    assert column(door, "SELECT snapshot FROM g_edges ORDER BY source") == ["2024/01", "2025/01", "loose"]


def test_the_label_of_a_period_is_the_files_name_alone(db, inbox):
    deliver(inbox / "2024/2024-01.csv", "a,b,2024-01-05", "source,target,day")
    watch(db, inbox, snapshot="{file}", time="day", every="month")
    attempt(db)
    assert column(db, "SELECT snapshot FROM g_edges") == ["2024-01"]


def test_a_subfolder_that_another_step_names_is_left_to_it(door, inbox):
    deliver(inbox / "2024/rows.csv", "a,b")
    deliver(inbox / "people/rows.csv", "a,41", "id,age")
    people = {"ingest": str(inbox / "people"), "graph": "g", "nodes": True, "settle": 0}
    watch(door, inbox, people, {"backup": str(inbox / "copies")})
    for _ in range(2):
        attempt(door)
    assert edges_of(door) == [("a", "b")]
    assert column(door, "SELECT age FROM g_nodes WHERE node = 'a'") == [41]


def test_a_second_step_on_a_subfolder_does_not_make_the_first_read_the_others(db, inbox):
    for name, rows in (("rows.csv", "a,b"), ("extra/rows.csv", "b,c"), ("done/rows.csv", "x,y")):
        deliver(inbox / name, rows)
    watch(db, inbox, {"ingest": str(inbox / "extra"), "graph": "g", "settle": 0})
    for _ in range(2):
        attempt(db)
    assert edges_of(db) == [("a", "b"), ("b", "c")]


def test_no_link_leads_in_a_circle_or_out_of_the_allowed_folders(db, inbox, tmp_path):
    outside = deliver(tmp_path / "outside/rows.csv", "x,y")
    deliver(inbox / "2024/rows.csv", "a,b")
    (inbox / "2024/again").symlink_to(inbox)
    (inbox / "2024/elsewhere").symlink_to(outside.parent)
    (inbox / "2024/linked.csv").symlink_to(outside)
    (inbox / "2024/broken.csv").symlink_to(tmp_path / "nothing")
    db.confine([str(inbox)])
    watch(db, inbox)
    assert "may not touch" in attempt(db, "partial")["error"]
    assert edges_of(db, columns="source, count") == [("a", 1)]


@pytest.mark.parametrize(("delivery", "status"), [("rows.csv", "succeeded"), ("2024/rows.csv", "failed")])
def test_a_subfolder_that_cannot_be_listed_matters_only_where_subfolders_are_read(
    db, inbox, monkeypatch, delivery, status
):
    def scandir(path, real=os.scandir):  # a folder's mode would not stop root
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    deliver(inbox / delivery, "a,b")
    deliver(inbox / "locked/rows.csv", "x,y")
    watch(db, inbox)
    monkeypatch.setattr(os, "scandir", scandir)
    outcome = attempt(db, status)
    assert ("Cannot list" in str(outcome["error"])) == (status == "failed")
