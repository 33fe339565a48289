import numpy as np
import pytest

import varpro_workbench as vw

CLASS = [f"student {number}" for number in range(12)]


@pytest.mark.parametrize("student", CLASS)
def test_a_fit_of_a_sample_agrees_with_its_key(student):
    key = vw.examples.answer_key([student], secret="spring").sel(student=student)
    scheme = " -> ".join([*"ABCD"[: key.states.item()], "ground"])
    result = vw.fit(vw.examples.unknown_sample(student, secret="spring"), scheme)
    found, fwhm = result.lifetimes["data"], result.parameters["fwhm"]
    truth = np.array([key[f"tau{number}"] for number in range(1, 5)])
    assert result.warnings == []
    assert (abs(found.value - truth[np.isfinite(truth)]) < 4 * found.stderr).all()
    assert abs(fwhm.value - key.fwhm) < 4 * fwhm.stderr


def test_a_sample_follows_the_name_and_the_secret_but_not_their_typing():
    sample = vw.examples.unknown_sample
    assert sample("Élève 7").identical(sample("  e\u0301le\u0300ve   7"))
    assert not sample("7").equals(sample("8"))
    assert not sample("7").equals(sample("7", secret="spring"))


def test_a_key_that_was_handed_out_stays_true():
    key = vw.examples.answer_key(["student 2"]).to_dataframe()
    assert key.iloc[0].tolist() == [4, 1.7, 6.3, 70.7, 688, 0.144]
    assert set(vw.examples.answer_key(CLASS).states.values) == {2, 3, 4}


@pytest.mark.parametrize(
    ("call", "argument", "words"),
    [
        ("unknown_sample", " ", "student: The name is empty"),
        ("unknown_sample", 7, "student: Expected text"),
        ("answer_key", "one name", "students: Expected a list"),
        ("answer_key", ["a", None], r"students\[1\]"),
    ],
)
def test_bad_input_is_refused(call, argument, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        getattr(vw.examples, call)(argument)


@pytest.mark.parametrize(
    ("call", "key", "value"),
    [
        ("transient_absorption", "lifetimes", (1, 2)),
        ("transient_absorption", "lifetimes", (1, -2, 3)),
        ("flim_cells", "seed", "a"),
        ("gcms_runs", "seed", -1),
    ],
)
def test_a_bad_option_is_named(call, key, value):
    with pytest.raises(vw.WorkbenchError, match=f"{key}: Give"):
        getattr(vw.examples, call)(**{key: value})
