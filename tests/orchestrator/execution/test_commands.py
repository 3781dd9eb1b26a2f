import os
import shutil
import time

import psutil
import pytest
from folders import write
from studies import AFTER, BEFORE, by_brute_force, contributions, forecast, run, study_file

pytestmark = pytest.mark.slow

SHELL = 'command = ["sh", "model.sh", "{a}", "{b}", "{c}", "{output}"]'
PRODUCT = 'echo $(($1 * $2 * $3)) > "$4"\n'


@pytest.mark.skipif(not shutil.which("perl"), reason="there is no Perl")
def test_a_forecast_in_another_language(tmp_path):
    script = """
        my ($x, $y, $z, $path) = @ARGV;
        open(my $out, ">", $path) or die;
        print $out "segment,quarter,loss\\ncards,1,", $x * $y * $z;
        print $out "\\ncards,2,", $x > $y ? $x : $y;
    """
    command = 'command = ["perl", "model.pl", "{a}", "{b}", "{c}", "{output}"]\nheadline = "sum"'
    printed = run(study_file(tmp_path, command, **{"model.pl": script}))
    assert contributions(printed) == pytest.approx(by_brute_force(forecast, BEFORE, AFTER))


@pytest.mark.parametrize("listed", ["", 'code = ["helper.sh"]'])
def test_a_script_and_the_files_that_it_reads_count_listed_or_not(tmp_path, listed):
    files = {"model.sh": ". ./helper.sh", "helper.sh": PRODUCT}
    study = study_file(tmp_path, f"{SHELL}\n{listed}", **files)
    assert [run(study).json["runs"]["executed"] for _ in range(2)] == [8, 0]
    for name, text in files.items():
        write(tmp_path, {name: text + "\n# edited"})
        assert run(study).json["runs"]["executed"] == 8


def test_a_script_named_by_its_absolute_path_is_part_of_the_identity(tmp_path):
    study = study_file(tmp_path / "study", SHELL.replace("model.sh", f"{tmp_path}/far.sh"))
    for factor in (1, 2):
        write(tmp_path, {"far.sh": PRODUCT.replace("$1", f"{factor} * $1")})
        assert run(study).json["results"][0]["before"] == 6 * factor


def test_inputs_arrive_as_text_or_files_and_never_through_a_shell(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "secret")
    inputs = """
        [inputs]
        text = { before = "$(touch x); {rates}", after = "a b" }
        rates = { before = [1, 2], after = [1, 5] }
        loans = { before = { table = "old.tsv" }, after = { table = "new.tsv" }, key = "id" }
    """
    model = """
        import json, os, sys
        text, rates, loans, braces, output = sys.argv[1:]
        assert "RAY_AUTH_TOKEN" not in os.environ
        assert loans.endswith(".tsv") and braces == "{text} ${text} { }"
        total = sum(int(line.split("\\t")[1]) for line in open(loans).readlines()[1:])
        json.dump(len(text) + sum(json.load(open(rates))) + total, open(output[6:], "w"))
    """
    command = """command = [
        "{python}", "model.py", "{text}", "{rates}", "{loans}",
        "{{text}} ${text} { }", "--out={output}"
    ]"""
    files = {"old.tsv": "id\tx\n1\t$1", "new.tsv": "id\tx\n1\t8"}
    printed = run(
        study_file(tmp_path, command, "[methods.walk]", model=model, inputs=inputs, **files)
    )
    expected = {"text": -16, "rates": 3, "loans.other": 7, "loans.new": 0, "loans.exited": 0}
    assert contributions(printed) == expected


@pytest.mark.parametrize(
    ("ending", "message"),
    [("exit 7", "exit status 7"), ("true", "without writing"), ("sleep 60", "timeout of 1 s")],
)
def test_a_failed_command_keeps_its_log_and_leaves_no_process(tmp_path, ending, message):
    script = f"""
        [ $1 = 1 ] && echo 1 > "$4" && exit
        echo "out of licences" >&2
        sleep 60 & echo $! >> {tmp_path}/children
        setsid sleep 60 & echo $! >> {tmp_path}/children
        sleep 0.1; {ending}
    """
    failed = run(study_file(tmp_path, SHELL + "\ntimeout = 1", **{"model.sh": script}))
    assert failed.status == 1 and message in failed.err and "out of licences" in failed.err
    children = [int(pid) for pid in (tmp_path / "children").read_text().split()]
    deadline = time.monotonic() + 10
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert len(children) == 2 and not any(map(is_alive, children))


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ('"{output}"', '"out.json"', 2, "needs one {output}"),
        ('"{c}"', '"{cc}"', 2, "Did you mean 'c'?"),
        ('"{c}"', '"3"', 2, "Nothing reads c"),
        ("model.sh", "modle.sh", 2, "Did you mean 'model.sh'?"),
        ('"sh"', '"no-such-program"', 1, "cannot be started"),
    ],
)
def test_a_bad_command_is_explained(tmp_path, old, new, status, message):
    refused = run(study_file(tmp_path, SHELL.replace(old, new), **{"model.sh": PRODUCT}))
    assert refused.status == status and message in refused.err


def test_a_command_stage_may_pass_on_a_file(tmp_path):
    text = """
        [inputs]
        a = { before = 1, after = 5 }
        [stages]
        made = { command = ["sh", "-c", 'echo "$0$0" > "$1"', "{a}", "{output.txt}"] }
        read = { command = ["cp", "{made}", "{output}"] }
        [forecast]
        sum = ["read"]
    """
    assert contributions(run(write(tmp_path, {"s.toml": text}) / "s.toml")) == {"a": 44}


@pytest.mark.parametrize("edited", ["far.py", "helper.py", "rate.csv"])
def test_what_a_command_is_given_by_absolute_path_cannot_go_stale(tmp_path, edited):
    script = """
        import sys, helper
        a, b, c, rate, log, output = sys.argv[1:]
        print(a, file=open(log, "a"))
        print(1.0 * helper.RATE * float(open(rate[7:]).read()), file=open(output, "w"))
    """
    write(tmp_path, {"far.py": script, "helper.py": "RATE = 1.0", "rate.csv": "1.0", "calls": ""})
    command = f"""command = [
        "{{python}}", "-B", "{tmp_path}/far.py", "{{a}}", "{{b}}", "{{c}}",
        "--rate={tmp_path}/rate.csv", "{tmp_path}/calls", "{{output}}"
    ]"""
    study = study_file(tmp_path / "study", command, "[methods.walk]")
    assert [run(study).json["runs"]["executed"] for _ in range(2)] == [4, 0]
    (tmp_path / edited).write_text((tmp_path / edited).read_text().replace("1.0", "2.0"))
    assert run(study).json["results"][0]["before"] == 2


@pytest.mark.parametrize("word", ["FOLDER", "{c}"])
def test_what_a_command_reads_in_a_folder_that_it_is_given_counts(tmp_path, word):
    far = write(tmp_path / "far", {"factor": "2"})
    command = f'command = ["sh", "m.sh", "{{a}}", "{word}", "{{output}}"]'.replace(
        "FOLDER", str(far)
    )
    inputs = (
        f'[inputs]\na = {{ before = 1, after = 5 }}\nc = {{ before = "{far}", after = "{far}" }}'
    )
    files = {"inputs": inputs, "m.sh": 'echo $(($1 * $(cat "$2/factor"))) > "$3"'}
    study = study_file(tmp_path / "study", command, **files)
    for factor in (2, 3):
        write(far, {"factor": str(factor)})
        os.utime(far / "factor", (1e9, 1e9 + factor))  # a file of this instant is a run's output
        assert run(study).json["results"][0]["after"] == 5 * factor


def test_values_are_tied_to_none_of_runbridges_own_files(tmp_path):
    writer = "def forecast(a, b, c):\n    open('work', 'w').close()\n    return a"
    for name, forecast_lines in (("python", ""), ("again", ""), ("command", SHELL)):
        study = study_file(tmp_path / name, forecast_lines, model=writer, **{"model.sh": PRODUCT})
        assert run(study).err == ""


def test_a_script_that_prints_its_environment_gives_no_password_away(tmp_path, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", "s3cret-word")
    failed = run(study_file(tmp_path, SHELL, **{"model.sh": "env | grep PGPASS; exit 1"}))
    assert "PGPASSWORD=***" in failed.err and "s3cret" not in failed.err
