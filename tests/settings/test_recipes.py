import re
from pathlib import Path

import pytest

from lveg import InputError
from lveg.settings.keys import member_settings, parse_assignments, to_keys
from lveg.settings.recipes import read_recipe, recipes, resolve, to_toml
from lveg.settings.sections import Settings


@pytest.mark.parametrize("name", recipes())
def test_resolved_settings_read_back_the_same(name, tmp_path):
    settings = resolve(recipe := read_recipe(name), recipe["task"])
    (tmp_path / "config.toml").write_text(to_toml(to_keys(settings)))
    assert resolve(read_recipe(tmp_path / "config.toml"), settings.task) == settings


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("train.epoch=3", "did you mean 'train.epochs'"),
        ("epochs=3", "did you mean 'train.epochs'"),
        ("train.epochs=0", "at least 1"),
        ("train.epochs=2.5", "whole number"),
        ("train.epochs=true", "whole number"),
        ("train.learning_rate=nan", "a number"),
        ("model.covariance=diagnal", "did you mean 'diagonal'"),
        ("train.epochs", "KEY=VALUE"),
        ("members.a.forest.p_min=0.1", "share forest.p_min"),
        ("train.method=em", "needs model.family subtypes"),
    ],
)
def test_a_bad_setting_is_refused_with_a_hint(assignment, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        resolve(parse_assignments([assignment]), "parse")


def test_values_need_no_quotes():
    assert parse_assignments(
        ["chart.device=cuda:0", "forest.p_min=.5", "data.encoding=1252", "model.sharing=false"]
    ) == {
        "chart.device": "cuda:0",
        "forest.p_min": 0.5,
        "data.encoding": "1252",
        "model.sharing": False,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[train\n", "line 1"),
        ("[train]\nepoch = 2", "train.epochs"),
        ('extends = "own.toml"', "itself"),
        ('extends = "parsr"', "'parser'"),
    ],
)
def test_a_bad_recipe_file_is_named(text, cause, tmp_path):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=rf"own\.toml.*{cause}"):
        read_recipe(tmp_path / "own.toml")


@pytest.mark.parametrize("name", recipes())
def test_a_copy_of_a_shipped_recipe_means_the_same_anywhere(name, tmp_path):
    (tmp_path / "copy.toml").write_text(recipes()[name].read_text())
    assert read_recipe(tmp_path / "copy.toml") == read_recipe(name)


def test_no_member_trains_longer_than_its_product():
    settings = resolve(read_recipe("parser-context") | {"train.epochs": 2, "members.first.train.epochs": 1}, "parse")
    assert [own.train.epochs for own in member_settings(settings).values()][:3] == [2, 1, 2]


def test_the_manual_lists_every_setting_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    listed = {
        key
        for line in manual.splitlines()
        if line.startswith("| `")
        for key in re.findall(r"`([a-z0-9_.]+)`", line.split("|")[1])
    }
    assert listed == set(to_keys(Settings()))
