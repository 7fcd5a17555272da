"""Tables fit, align and export."""

import csv
import json
import re
import subprocess
from pathlib import Path

import pytest
from running import rows, run
from support import FILTER_NAMES, needs

import ungrain
from ungrain.report import terminal
from ungrain.report.table import Cell, Report, Table

WIDE = (
    "compare clean.pgm -n gaussian:sigma=5/10/15/20/25/30/35/40 -n contaminated:lambda=0.2,snr=9 "
    "-f rational:w=0.16,k=0.01,passes=2+median:size=3,shape=cross --metrics mse"
)


def test_a_sweep_is_a_row_or_a_column_for_each_value_under_the_label_that_was_typed(pair):
    swept = rows("compare clean.pgm -n gaussian:sigma=10/25 -f Box:size=3/5,passes=1/2")
    labels = [f"Box:size={size},passes={passes}" for size in (3, 5) for passes in (1, 2)]
    assert [row["label"] for row in swept] == ["none", *labels] * 2
    assert not any(row["saw_clean"] for row in swept)
    assert swept[-1] == rows(f"compare clean.pgm -n gaussian:sigma=25 -f {labels[-1]}")[-1]


def test_a_range_is_still_tuned_and_a_saved_files_path_is_no_sweep(pair):
    run("tune noisy.pgm -f box --reference clean.pgm --save k=1/best.json")
    found = rows("compare clean.pgm noisy.pgm -f box:size=3..5 -f @k=1/best.json")
    assert [row["saw_clean"] for row in found] == [False, True, False]


@pytest.mark.parametrize(
    "line",
    [
        "compare clean.pgm noisy.pgm -f box",
        "tune noisy.pgm -f box --reference clean.pgm",
        "estimate noisy.pgm",
        "filters",
        "noises poisson",
        "reproduce seemann --table 1",
    ],
)
def test_every_table_exports_what_it_would_print(pair, line):
    table = run(f"{line} --export t.csv --export t.JSON --export t.md --export d/t.tex").out
    assert max(map(len, table.splitlines())) <= 80
    assert Path("d/t.tex").read_text() == run(f"{line} --format latex").out
    with open("t.csv") as file:
        assert len(list(csv.DictReader(file))) == len(
            json.loads(Path("t.JSON").read_text())["rows"]
        )
    assert "| ---" in Path("t.md").read_text()


def test_a_wide_table_is_cut_between_columns_and_never_within_a_number(pair):
    table = run(f"{WIDE} --export t.json").out
    assert max(map(len, table.splitlines())) <= 80
    for row in json.loads(Path("t.json").read_text())["rows"]:
        assert f"{row['mse']:.2f}" in table


def test_numbers_align_on_the_point():
    pairs = [("1.5", "13.10"), ("120.25", "9.397"), ("7", "10")]
    body = [[Cell("a"), Cell(a, best=a == "1.5", paper=Cell(b))] for a, b in pairs]
    lines = terminal.as_text(Report([Table("", ["", "x"], body)], [])).splitlines()[2:]
    assert [line.rstrip() for line in lines] == [
        "a   *1.5  / 13.10",
        "a  120.25 /  9.397",
        "a    7    / 10",
    ]


def test_a_long_command_fits_and_still_pastes():
    command = "printf '%s|' 'a name, with spaces.png' -f " + ",".join(
        f"key{i}=1" for i in range(20)
    )
    lines = terminal.pasteable("Best", command, 40)
    assert max(map(len, lines)) <= 40
    pasted = "\n".join(lines).removeprefix("Best:")
    assert len({subprocess.check_output(["sh", "-c", each]) for each in (pasted, command)}) == 1


def test_filters_are_grouped_by_problem_with_the_default_first(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    listing = run("filters").out
    groups = {
        section.partition("\n")[0]: re.findall(r"^([a-z][\w-]*)  ", section, re.M)
        for section in listing.split("\n\n")
    }
    names = [name for group in groups.values() for name in group]
    assert names[0] == "auto"
    assert sorted(names) == FILTER_NAMES
    assert [group for heading, group in groups.items() if heading.startswith("Scans")] == [
        ["descreen", "despeckle", "dust"]
    ]
    assert max(map(len, listing.splitlines())) <= 80


@needs("pdflatex")
def test_the_latex_compiles_with_booktabs_alone_and_fits_the_page(pair):
    name = 'é_λ 雪&%#{x}~^ "--[1].png'
    ungrain.write(name, pair[1])
    lines = (
        f"{WIDE} --result '{name}'",
        "compare clean.pgm noisy.pgm -f none -f box:size=3..5",
        "reproduce seemann --table 1",
        "reproduce ramponi -f box --specs",
        "filters gaussian",
        "filters",
        "estimate noisy.pgm",
    )
    body = "\\clearpage\n".join(run(f"{line} --format latex").out for line in lines)
    assert body.isascii()
    assert body.count(r"\begin{table}") == body.count(r"\caption{") == body.count(r"\label{")
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.findall("Overfull.*|.*multiply defined", done.stdout)
