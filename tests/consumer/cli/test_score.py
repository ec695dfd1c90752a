import gzip

import orjson
import pytest

from consumer.cli.main import main
from tests.support.service import Command
from tests.support.traffic import START_MS, Outcome, make_lines, settings_from, undisturbed

LINES = make_lines(minutes=40)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flows.jsonl").write_bytes(b"\n".join(LINES))
    return tmp_path


def score(folder, *files):
    assert main(["score", *files, "--scored", "scored", "--alerts", "alerts", "--rejects", "rejects"]) == 0
    scored, alerts, rejects = (
        (folder / name).read_bytes().splitlines() for name in ("scored", "alerts", "rejects")
    )
    times = [orjson.loads(line)["ts"] for line in scored]
    assert times == sorted(times)
    return Outcome.of(scored, alerts, len(rejects))


def test_one_file_or_many_in_any_order_give_the_same(folder, capsys):
    expected = undisturbed(LINES, settings_from({}))
    score(folder, "flows.jsonl").assert_equals(expected)
    assert f"records_in={len(LINES)} scored={len(LINES) - 40} late=0 rejected=40" in capsys.readouterr().err

    parts = {"a": LINES[5000:], "b": LINES[:5000:2], "c": LINES[1:5000:2]}
    parts |= {f"d{index:02}": LINES[index * 226 : (index + 1) * 226] for index in range(40)}
    for name, lines in parts.items():
        (folder / name).write_bytes(b"\n".join(lines))
    score(folder, "a", "b", "c").assert_equals(expected)
    score(folder, *list(parts)[3:]).assert_equals(expected)


def test_a_file_given_twice_has_ids_of_its_own(folder):
    assert len(score(folder, "flows.jsonl", "./flows.jsonl").scored) == 2 * (len(LINES) - 40)


def test_standard_input_to_standard_output_with_alerts_by_default():
    command = Command(["score", "-"], input=b"\n".join(LINES).decode()).wait()
    assert [orjson.loads(line)["status"] for line in command.output.splitlines()] == ["firing", "resolved"]


@pytest.mark.parametrize(
    ("arguments", "status", "phrase"),
    [
        (["missing.csv"], 1, "no such file"),
        (["flows.jsonl", "--scored", "flows.jsonl"], 2, "overwrite an input"),
        (["flows.jsonl", "--scored", "no/folder"], 1, "cannot write no/folder"),
        (["flows.jsonl", "--scored", "/dev/full"], 1, "No space left"),
        (["flows.jsonl", "--set", "output.pack=0"], 2, "output.pack"),
    ],
)
def test_a_mistake_gets_one_message(folder, capsys, arguments, status, phrase):
    assert main(["score", *arguments]) == status
    assert phrase in capsys.readouterr().err.splitlines()[-1]
    assert (folder / "flows.jsonl").read_bytes() == b"\n".join(LINES)


def test_nothing_but_rejects_fails_loudly_and_prints_no_control_codes(folder, capsys):
    (folder / "junk").write_bytes(b'{"src": "\\u001b[2J", "ts": "\\u001b[2J"}\n' * 30)
    assert main(["score", "junk"]) == 1
    log = capsys.readouterr().err
    assert "nearly every record is rejected" in log and "\x1b" not in log


def test_a_file_that_breaks_off_is_scored_as_far_as_it_goes(folder, capsys):
    whole = gzip.compress(b"\n".join(LINES))
    (folder / "cut.gz").write_bytes(whole[: len(whole) // 2])
    assert main(["score", "cut.gz", "--scored", "scored"]) == 1
    assert "cut.gz" in capsys.readouterr().err.splitlines()[-1]
    assert len((folder / "scored").read_bytes().splitlines()) > len(LINES) // 3


def test_nothing_but_skipped_records_is_not_silent(folder, capsys):
    (folder / "eve.json").write_text(
        '{"timestamp":"2024-01-01T00:00:00.0+0000","event_type":"stats","stats":{}}\n' * 30
    )
    assert main(["score", "eve.json"]) == 0
    assert "every record is skipped" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shift", "phrase"),
    [(-305_000, "typically by 30"), (10**12, "in the future"), (10**9, "ahead of the rest")],
)
def test_much_lateness_says_how_late_and_what_to_change(folder, capsys, shift, phrase):
    times = [START_MS + 100 * step + shift * (step % 10 == 9) for step in range(6000)]
    (folder / "slow").write_text("src,dst,ts\n" + "".join(f"a,b,{ts}\n" for ts in times))
    assert main(["score", "slow"]) == 0
    (warning,) = (line for line in capsys.readouterr().err.splitlines() if "600 of 6000" in line)
    assert phrase in warning and "time.lateness_seconds" in warning
