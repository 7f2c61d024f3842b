"""`dgdnet predict` and `Result.predict`."""

import csv
import io
import json
import shutil

import numpy as np
import pandas as pd
import pyarrow
import pytest

import dgdnet
from dgdnet.cli import main
from tests.models.tables import clinic, reference, run_file
from tests.paths import ROOT

CLINIC, FEATURES = clinic(), ["age", "stage", "dose"]
COST = {"target": "cost", "features": FEATURES}
RELEASED = ROOT / "tests" / "formats" / "1" / "finished"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **problem: dgdnet.simulate(run_file(tmp_path, CLINIC, **problem), out="out")


@pytest.fixture
def predict(save, capsys):
    """The exit code, the rows that are written, and what is said."""

    def predict(content, *flags, folder="out"):
        code = main(["predict", str(folder), str(save(content, "new.csv")), *flags])
        written, said = capsys.readouterr()
        return code, list(csv.DictReader(io.StringIO(written))), said

    return predict


def numbers(rows, name="prediction"):
    return [float(row[name] or "nan") for row in rows]


def by_hand(result, age, stage, dose):
    x = dict(zip(result.names, result.solution, strict=True))
    return x["intercept"] + age * x["age"] + dose * x["dose"] + x.get(f"stage={stage}", 0.0)


def test_columns_go_by_name_and_every_row_keeps_its_place(fit, predict):
    result = fit(**COST, missing=[-9])
    code, rows, said = predict("id;Dose;STAGE;age\r\n007;1,5;ii;40\r\n008;;I;50\r\n009;2,25; III;60\r\n010;1;I;-9\r\n")
    right = [by_hand(result, 40, "II", 1.5), np.nan, by_hand(result, 60, "III", 2.25), np.nan]
    assert code == 0 and numbers(rows) == pytest.approx(right, nan_ok=True)
    assert [(row["id"], row["Dose"]) for row in rows[:2]] == [("007", "1.5"), ("008", "")]
    assert "in 2 of 4 rows, and is empty" in said
    assert result.predict("new.csv") == pytest.approx(right, nan_ok=True)


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame({"dose": [1.5, 2], "note": ["a", "b"], "stage": pd.Categorical(["II", None]), "age": [40, 50]}),
        pd.DataFrame({"dose": [1.5, 2], "stage": ["II", "I"], "age": [40, None]}).convert_dtypes(),
        {"age": [40, None], "stage": ["ii", "I"], "dose": np.array([1.5, 2])},
        [{"age": 40, "stage": "II", "dose": 1.5}, {"age": 40}],
        [[40, "II", 1.5], [np.nan, "I", 2]],
        np.array([["40", "II", "1.5"], ["NA", "I", "2"]]),
    ],
    ids=["frame", "nullable frame", "columns", "records", "lists", "array"],
)
def test_from_python(fit, given):
    result = fit(**COST)
    assert result.predict(given) == pytest.approx([by_hand(result, 40, "II", 1.5), np.nan], nan_ok=True)


def test_an_unknown_level_is_named_and_nothing_is_written(fit, predict, tmp_path):
    result, table = fit(**COST), "age,stage,dose\n40,I,1\n50,IV,1\n"
    code, _, said = predict(table, "--out", "p.csv")
    assert code == 2 and not (tmp_path / "p.csv").exists()
    assert 'line 3: "IV" in column "stage"' in said and '"I", "II", "III"' in said and "--missing" in said
    assert np.isnan(numbers(predict(table, "--missing", "IV")[1])).tolist() == [False, True]
    with pytest.raises(dgdnet.InputError, match='"IV"'):
        result.predict("new.csv")
    assert np.isnan(result.predict("new.csv", missing=["IV"])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("table", "words"),
    [("age,stage\n40,I\n", 'no column "dose"'), ("age,stage,dose\n40,I,high\n", '"high" in column "dose"')],
)
def test_a_table_that_does_not_fit(fit, predict, table, words):
    fit(**COST)
    code, rows, said = predict(table)
    assert (code, rows) == (2, []) and words in said


def test_cells_stay_text_in_a_spreadsheet(fit, predict):
    fit(**COST)
    _, (row,), _ = predict('age,stage,dose,=head,b,c,d\n40,I,-1.5,=1+1,@SUM(A1),-2+3,"\t=cmd"\n')
    assert list(row.items())[2:7] == [
        ("dose", "-1.5"),
        ("'=head", "'=1+1"),
        ("b", "'@SUM(A1)"),
        ("c", "'-2+3"),
        ("d", "'=cmd"),
    ]


def test_no_file_or_column_is_overwritten(fit, predict, tmp_path):
    fit(**COST)
    table = "age,stage,dose\n40,I,1\n"
    assert [
        predict(table, "--out", *flags)[0]
        for flags in (["p.csv"], ["p.csv"], ["p.csv", "--force"], ["new.csv", "--force"])
    ] == [0, 2, 0, 2]
    (again,) = predict((tmp_path / "p.csv").read_text())[1]
    assert again["prediction"] == again["prediction_2"]


def test_a_probability_says_of_which_label(fit, predict):
    problem = {"kind": "logistic", "target": "outcome", "positive": "case", "features": FEATURES}
    fit(**problem)
    _, rows, said = predict(CLINIC.to_csv(index=False))
    assert numbers(rows) == pytest.approx(reference(CLINIC, **problem)[1].tolist()) and 'probability of "case"' in said


def test_several_labels_get_the_likeliest_and_each_probability(fit, predict):
    probabilities = fit(kind="multinomial", target="care", features=FEATURES).predict(CLINIC)
    _, rows, _ = predict(CLINIC.to_csv(index=False))
    assert [row["prediction"] for row in rows] == np.array(["home", "icu", "ward"])[
        probabilities.argmax(axis=1)
    ].tolist()
    assert numbers(rows, "probability:icu") == pytest.approx(probabilities[:, 1])


def test_without_the_offset_a_count_is_a_rate_and_that_is_said(fit):
    result = fit(kind="poisson", target="visits", features=FEATURES, offset="log_years")
    with pytest.warns(UserWarning, match="offset is taken as 0"):
        rates = result.predict(CLINIC[FEATURES])
    assert rates * np.exp(CLINIC.log_years.to_numpy()) == pytest.approx(result.predict(CLINIC))


def test_a_released_run_folder(predict):
    code, rows, _ = predict("CO,T\n1,10\n", folder=RELEASED)
    assert (code, numbers(rows)) == (0, pytest.approx([10 * 1.990476190476347 + 1.0678571428564385]))
    assert dgdnet.read_result(RELEASED).standard_errors is None


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"kind": "logistic"}, 0, "the greater"),
        ({"status": "max-rounds"}, 0, "did not converge"),
        ({"status": "diverged"}, 2, "it diverged"),
        ({"solution": None}, 2, "no estimate"),
        ({"kind": "average"}, 2, "predicts no target"),
    ],
)
def test_a_folder_that_holds_less(predict, tmp_path, changes, code, words):
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    (folder / "result.json").write_text(json.dumps(json.loads((RELEASED / "result.json").read_text()) | changes))
    ended, _, said = predict("T\n1\n", folder=folder)
    assert ended == code and words in said


def test_a_model_of_objectives_takes_columns_by_their_place():
    result = dgdnet.simulate([dgdnet.LeastSquares([[1, 0], [0, 1]], [2, 3])])
    assert result.predict([[1, 10]]) == pytest.approx([32])
    assert result.predict(pd.DataFrame({"b": [1], "a": [10]})) == pytest.approx([32])
    with pytest.raises(dgdnet.InputError, match="2 columns"):
        result.predict([[1, 2, 3]])


@pytest.mark.parametrize(
    ("table", "ages"),
    [
        ("age,stage\n40,I\n,\n50,II\n", [40, None, 50]),
        ("stage,age\nI,NA\nI,40\nII,50\n", [None, 40, 50]),
        ("id,age,stage\nA,40,I\nB,50,I\nAverage,45,I\nTotal,90,I\n", [40, 50, 45, 90]),
        ("id,age,stage\n#A1,40,I\n# a remark\nB,50,I\n\n", [40, 50]),
        ('age\n40\n""\n50\n', [40, None, 50]),
    ],
)
def test_no_row_is_guessed_away(fit, predict, table, ages):
    result = fit(target="cost", features=["age"])
    right = [np.nan if age is None else result.solution @ [age, 1] for age in ages]
    assert numbers(predict(table)[1]) == pytest.approx(right, nan_ok=True)


def test_nor_a_first_row_with_a_placeholder_for_its_number(fit, predict):
    fit(target="cost", features=["stage", "age"])
    code, _, said = predict("stage,age\nI,n/a\nI,40\nII,50\n")
    assert code == 2 and 'line 2: "n/a"' in said


def test_an_empty_row_of_a_workbook_keeps_its_place(fit):
    frame = pd.DataFrame({"age": [40, None, 50], "stage": ["I", None, "II"]})
    frame.to_excel("new.xlsx", index=False)
    result = fit(target="cost", features=["age", "stage"])
    for source in ("new.xlsx", pyarrow.table(frame), frame.to_dict()):
        assert result.predict(source) == pytest.approx(result.predict(frame), nan_ok=True)


def test_columns_that_were_given_by_number_go_by_their_names(fit, predict):
    by_number = fit(target="cost", features=[1, 2])
    _, rows, _ = predict("cost,x,stage,age\n9,9,II,40\n")
    assert numbers(rows) == pytest.approx([by_number.solution @ [40, 1, 0, 1]])


def test_a_column_of_yes_and_no_takes_no_other_number(tmp_path):
    result = dgdnet.simulate(run_file(tmp_path, CLINIC.assign(old=CLINIC.age > 50), target="cost", features=["old"]))
    assert result.predict({"old": ["YES", 1]}) == pytest.approx([result.solution.sum()] * 2)
    with pytest.raises(dgdnet.InputError, match="neither yes nor no"):
        result.predict({"old": [2]})


def test_a_run_that_ended_within_its_cross_validation_has_no_model(tmp_path):
    with pytest.raises(dgdnet.InputError, match="before it had fitted one"):
        dgdnet.simulate(run_file(tmp_path, CLINIC, **COST, l1=[1, 2]), max_rounds=7).predict(CLINIC)


def test_a_carried_number_keeps_its_digits(fit, predict):
    fit(target="cost", features=["age"])
    (row,) = predict("age;code;long\n40,5;01,10;12345678901234567890,5\n")[1]
    assert (row["code"], row["long"]) == ("01.10", "12345678901234567890.5")
