import json
import sys

import numpy as np

from gateway.cli.terminal import print_json, print_table, progress


def test_a_table_aligns_numbers_and_wide_characters(capsys):
    print_table("Faults", ["Line", "km"], [["東京", "6.50"], ["L2", "135.90"], ["L3", None]])
    lines = capsys.readouterr().out.splitlines()
    assert lines == ["Faults", "Line      km", "----  ------", "東京    6.50", "L2    135.90", "L3", ""]


def test_a_table_keeps_text_whole_and_harmless(capsys):
    print_table("[/b]", ["Name"], [["[red]:smile:" + "x" * 500], ["a\x1b[2J\nb"]])
    lines = capsys.readouterr().out.splitlines()
    assert [lines[0], *lines[3:5]] == ["[/b]", "[red]:smile:" + "x" * 500, "a\\x1b[2J\\nb"]


def test_json_is_strict(capsys):
    print_json({"values": np.array([1.5, np.nan]), "count": np.int64(2)})
    assert json.loads(capsys.readouterr().out) == {"values": [1.5, None], "count": 2}


def test_progress_is_silent_in_a_pipe(capsys):
    with progress("file", 10) as update:
        update(5)
    assert capsys.readouterr() == ("", "")


def test_progress_on_a_terminal_leaves_results_on_standard_output(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress("[/b].pcap", 10) as update:
        update(5)
        print("result")
    out, err = capsys.readouterr()
    assert out == "result\n"
    assert "[/b].pcap" in err
    assert "50%" in err
