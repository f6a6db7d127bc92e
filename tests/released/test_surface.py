"""A program written against a release keeps working. Removing or renaming fails here, and adding does not."""

import json
import pkgutil
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import lveg
from lveg.settings.keys import parse_assignments
from lveg.settings.recipes import read_recipe, recipes
from tests.released.surface import (
    adjustable_settings,
    arguments_of,
    bases_of,
    examples,
    json_keys,
    readable_settings,
    signature_of,
    spacy_extensions,
    state_shapes,
    tuple_fields,
)
from tests.support.demo import DEV, TRAIN, demo_model

RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("surface-*.json"))}


@pytest.fixture(params=RECORDS)
def released(request):
    return RECORDS[request.param]


def each_of(part):
    """Run a test on every entry in this part of every record. An early record lacks some parts."""
    entries = [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, record in RECORDS.items()
        for name, entry in record.get(part, {}).items()
    ]
    assert entries
    return pytest.mark.parametrize(("name", "recorded"), entries)


def names_in(group):
    """Those of all the releases."""
    names = {name for record in RECORDS.values() for name in record["names"].get(group, ())}
    assert names
    return sorted(names)


def skip_without_its_library(name):
    if name.startswith("lveg.adapters."):
        pytest.importorskip(name.partition(":")[0].rpartition(".")[2])


def accepts_every_call(now, released):
    """Whether every call that fitted the released signature fits the present one, and means the same."""
    by_name = {parameter["name"]: parameter for parameter in now}
    for position, old in enumerate(released):
        new = by_name.pop(old["name"], None)
        if new is None or old["default"] not in (None, new["default"]):
            return False
        if old["kind"] != "KEYWORD_ONLY" and (new["kind"] != old["kind"] or now.index(new) != position):
            return False
    return all(added["default"] is not None or added["kind"].startswith("VAR_") for added in by_name.values())


def before(a, b=1, *, c=2): ...
def with_more(a, b=1, d=3, *, e=4, c=2): ...
def renamed(a, x=1, *, c=2): ...
def reordered(a, d=3, b=1, *, c=2): ...
def with_another_default(a, b=0, *, c=2): ...
def with_a_new_demand(a, b=1, *, c=2, e): ...


@pytest.mark.parametrize("after", [with_more, renamed, reordered, with_another_default, with_a_new_demand])
def test_only_an_optional_addition_counts_as_the_same_signature(after):
    now, released = (signature_of(f"{__name__}:{function.__name__}") for function in (after, before))
    assert accepts_every_call(now, released) == (after is with_more)


def test_every_exported_name_is_still_exported():
    for name in names_in("exported"):
        assert name in lveg.__all__ and getattr(lveg, name).__name__ == name
    assert issubclass(lveg.InputError, ValueError)


@each_of("signatures")
def test_every_released_call_still_fits(name, recorded):
    skip_without_its_library(name)
    assert accepts_every_call(signature_of(name), recorded)


@each_of("classes")
def test_every_released_class_keeps_its_members_and_its_bases(name, recorded):
    skip_without_its_library(name)
    assert set(recorded["members"]) <= set(dir(pkgutil.resolve_name(name)))
    assert set(recorded["bases"]) <= set(bases_of(name))


@each_of("attributes")
def test_every_released_attribute_is_still_there(name, recorded):
    assert not [attribute for attribute in recorded if not hasattr(examples()[name], attribute)]


@each_of("tuples")
def test_a_result_that_was_a_tuple_unpacks_as_it_did(name, recorded):
    assert tuple_fields()[name] == recorded


@each_of("state_dicts")
def test_a_layers_state_dict_keeps_its_keys_and_shapes(name, recorded):
    assert state_shapes()[name] == recorded


def test_every_released_spacy_extension_is_still_set():
    pytest.importorskip("spacy")
    assert set(names_in("spacy")) <= set(spacy_extensions())


def test_results_keep_their_attributes():
    parser = demo_model()
    parse = parser.kbest(["The", "dog", "ran", "."])[0]
    assert (parse.fallback, parse.tree.label, parse.tree.is_tag) == ("", "ROOT", False) and parse.log_prob < 0
    assert parse.tree.children[0].label == "S"
    assert parse.constituents[0]._fields[:4] == ("label", "start", "end", "posterior")
    assert parser.settings.task == "parse" and {"data", "epoch", "dev"} <= set(parser.record)
    error = lveg.InputError("why", "where", 3)
    assert (error.cause, error.file, error.line) == ("why", "where", 3)


def test_the_command_and_the_spacy_factory_are_still_installed():
    assert entry_points(group="console_scripts")["lveg"].load() is lveg.cli.main
    assert entry_points(group="spacy_factories")["lveg"].module == "lveg.adapters.spacy"


@pytest.mark.parametrize("verb", names_in("verbs"))
def test_every_released_flag_is_taken_as_it_was(verb, released):
    now = arguments_of(verb)
    recorded = {name: old for name, old in released["arguments"].items() if name.startswith(f"{verb} ")}
    for full_name, old in recorded.items():
        new = now.pop(full_name.removeprefix(f"{verb} "))
        assert new["values"] == old["values"] or (old["values"], new["values"]) == ("+", "*"), full_name
        assert (new["repeats"], new["default"]) == (old["repeats"], old["default"])
        assert new["required"] <= old["required"], full_name
        assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), full_name
    if recorded:  # A verb that came after this release may require what it likes.
        assert not [name for name, added in now.items() if added["required"]]


def test_every_released_setting_takes_the_values_that_it_did(released):
    for key, values in released["settings"].items():
        for value in values:
            assert parse_assignments([f"{key}={json.dumps(value)}"]) == {key: value}


def test_every_setting_that_a_trained_model_could_change_still_can_be():
    assert set(names_in("adjustable")) <= set(adjustable_settings())


def test_every_setting_that_was_an_attribute_of_a_models_settings_still_is():
    assert set(names_in("readable")) <= set(readable_settings())


@pytest.mark.parametrize("name", names_in("recipes"))
def test_every_released_recipe_is_still_shipped_and_can_be_extended(name, tmp_path):
    assert name in recipes() or name.startswith("bases/")
    (tmp_path / "mine.toml").write_text(f'extends = "{name}"')
    assert read_recipe(tmp_path / "mine.toml")


@each_of("json")
def test_the_json_output_keeps_its_keys(name, recorded):
    pytest.importorskip("optuna")
    assert set(recorded) <= set(json_keys()[name])


@pytest.mark.parametrize(
    ("base", "family", "method"),
    [
        ("parser", "subtypes", "em"),
        ("parser", "markov", "count"),
        ("parser-lvg-g", "gaussian", "adam-split"),
        ("tagger", "subtypes", "em"),
    ],
)
def test_a_users_recipe_that_changes_the_family_and_the_method_of_ours_trains(base, family, method, tmp_path):
    lines = [
        f'extends = "{base}"',
        f'model = {{ family = "{family}", subtypes = 2 }}',
        f'train = {{ method = "{method}", epochs = 2, passes = 1, batch_size = 32 }}',
        "spans.epochs = 4",
    ]
    (tmp_path / "mine.toml").write_text("\n".join(lines))
    model = lveg.train(TRAIN, DEV, out=tmp_path / "run", config=tmp_path / "mine.toml", workers=1)
    assert (model.settings.model.family, model.settings.train.method) == (family, method)
    assert model.record["dev"]["accuracy" if base == "tagger" else "f1"] > 80
