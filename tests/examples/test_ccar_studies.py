"""The CCAR example's two studies, end to end."""

import pandas as pd
import pytest
import runbridge

pytestmark = pytest.mark.slow

FED_FILES = {
    2025: "2025-Table_3A_Supervisory_Severely_Adverse_Domestic.csv",
    2026: "2026_Final_Supervisory_Severely_Adverse_Domestic.csv",
}


def run(study, method):
    return runbridge.Study.load(study).run(method=method, executor="inline")[method]


def changed(result):
    return result.contributions[result.contributions != 0]


@pytest.fixture(scope="module")
def folder(copy_example):
    return copy_example("ccar")


@pytest.fixture(scope="module")
def owen(folder):
    return run(folder / "study.toml", "owen")


def test_nineteen_inputs_in_five_groups_take_1024_runs(owen):
    assert len(changed(owen)) == 19
    assert owen.runs.needed == 1024
    assert owen.contributions.sum() == pytest.approx(owen.gap, rel=1e-12)
    assert 100e6 < owen.before < owen.after < 500e6


def test_the_walk_is_free_after_owen_and_tells_another_story(folder, owen):
    walk = run(folder / "study.toml", "walk")
    assert walk.runs.executed == 0
    assert walk.gap == owen.gap
    shares = [result.groups["Macroeconomic scenario"] / result.gap for result in (walk, owen)]
    assert abs(shares[0] - shares[1]) > 0.03


def test_stages_give_the_figures_of_one_box(folder, owen):
    staged = run(folder / "staged.toml", "owen")
    assert staged.before == pytest.approx(owen.before, rel=1e-12)
    pd.testing.assert_series_equal(staged.contributions, owen.contributions, rtol=1e-10)


def test_mixed_runs_and_leaves_a_small_residual(folder, owen):
    study = folder / "mixed.toml"
    options = "\n[methods.mixed]\ngrouped = true\npoints = 2\n"
    study.write_text((folder / "study.toml").read_text() + options)
    mixed = run(study, "mixed")
    assert abs(mixed.residual) < 0.01 * mixed.gap
    assert (mixed.contributions - owen.contributions).abs().max() < 0.03 * owen.gap


def test_the_feds_files_need_only_their_paths(folder, real_data):
    text = (folder / "study.toml").read_text()
    for year, name in FED_FILES.items():
        path = (real_data / "fed" / name).as_posix()
        text = text.replace(f"data/synthetic_severely_adverse_{year}.csv", path)
    (folder / "fed.toml").write_text(text)
    fed = run(folder / "fed.toml", "walk")
    assert len(changed(fed)) == 19
    assert fed.before != run(folder / "study.toml", "walk").before
    assert 100e6 < fed.before < fed.after < 500e6


def test_the_surrogate_explains_the_total_from_few_runs(folder, owen):
    study = folder / "surrogate.toml"
    study.write_text((folder / "study.toml").read_text() + "\n[methods.surrogate]\nbudget = 60\n")
    surrogate = run(study, "surrogate")
    assert surrogate.runs.needed <= 60
    assert surrogate.contributions.sum() == pytest.approx(owen.gap)
    assert surrogate.contributions["post_model"] == pytest.approx(-15e6, rel=0.05)
