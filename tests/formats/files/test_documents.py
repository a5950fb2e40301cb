import pytest

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.formats.files.documents import document_in
from provisioner_app.formats.service_classes import load_service_classes
from tests.formats.samples import SAMPLES

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 12)
)


def read_document(path):
    with document_in(path) as document:
        return document


def test_yaml_keeps_names_as_they_are_written(saved):
    names = ["NO", "on", "Y", "01", "010", "1:30", "0x1F", "1_000", "2024-01-02", ".inf"]
    path = saved("names.yaml", f"names: [{', '.join(names)}]\n7: '8'\nno: [1, -2.5, 1e9, True, ~]")
    assert read_document(path) == {"names": names, "7": "8", "no": [1, -2.5, 1e9, True, None]}


def test_yaml_anchors_and_merges(saved):
    path = saved("a.yml", "---\nbase: &base {a: 1, b: 2}\nmore: {b: 3, <<: *base}\n---\n")
    assert read_document(path)["more"] == {"a": 1, "b": 3}


@pytest.mark.parametrize("text", ['{"a": [1]}', "a: [1]"])
def test_content_tells_the_format_where_the_name_does_not(saved, text):
    assert read_document(saved("tokens", text)) == {"a": [1]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"a": {"b": 1},\n"b": 1,\n"a": 2}', "line 3: the key 'a' is given twice"),
        ("a.json", '{"a": 1,\n}', "line 1: not valid JSON at column 8: there is a comma too many"),
        ("a.json", '// mine\n{"a": 1}', "line 1: .*JSON has no comments"),
        ("a.json", "{\n“a”: 1}", "line 2: .*straight double quotes"),
        ("a.json", '{\n"a": [1,\n\n', "line 2: .*ends too soon"),
        ("a.json", "\n" + "[" * 100_000, "line 2: values are nested more than 64 deep"),
        ("a.json", "[" * 65 + "]" * 65, "line 1: values are nested more than 64 deep"),
        ("a.json", "[\n" + "9" * 5000 + "]", "line 2: a number has too many digits"),
        ("a.json", " \n", "the file is empty"),
        ("a.yaml", "a: 1\nb: 2\na: 3", "line 3: the key 'a' is given twice"),
        ("a.yaml", "a:\n\tb: 1", "line 2: .*not tabs"),
        ("a.yaml", "a:\u00a01\nb: 2", "line 2: .*no-break space"),
        ("a.yaml", "a: 1\n---\nb: 2", "line 3: a second YAML document"),
        ("a.yaml", "ö: 1\nb: \x1b", "line 2: YAML does not allow"),
        ("a.yaml", "a: !!python/name:os.getcwd", "line 1: the YAML tag"),
        ("a.yaml", "a: &loop [*loop]", "line 1: the alias \\*loop has no complete anchor"),
        ("a.yaml", "? [a]\n: 1", "line 1: a key must be text"),
        ("a.yaml", "[" * 100_000, "line 1: .*nest"),
        ("a.yaml", "- " * 65 + "a", "line 1: values are nested more than 64 deep"),
        ("a.yaml", BOMB, "line 6: aliases stand for more than 1,000,000 values"),
        ("a.txt", "just some words", "line 1: expected JSON or YAML"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_the_file_the_line_and_the_cause(saved, name, text, message):
    with pytest.raises(InputError, match=f"{name}: {message}"):
        read_document(saved(name, text))


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.json", '{"a": [\n\t{},\n\t{"b.c":\n1}]}'), ("a.yaml", "a:\n- {}\n- b.c:\n    1")],
)
@pytest.mark.parametrize("field", ["a.1.b.c", "a.1.absent"])
def test_a_later_error_gets_its_fields_line(saved, name, text, field):
    with pytest.raises(InputError, match=f"line 3: {field}: wrong"), document_in(saved(name, text)):
        raise InputError("wrong", field)


def test_service_classes_add_to_and_change_the_papers():
    assert load_service_classes(SAMPLES / "classes.yaml") == {
        **PAPER_CLASSES,
        "gold": ServiceClass(0.9, 0.2, blocking_share=1, hop_exponent=0),
        "background": ServiceClass(0.5, 0.01),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gold:\n  min_share: 1", "line 1: gold.price_per_gbit: this field is required"),
        ("Elastic:\n  min_share: 90", "line 2: Elastic.min_share: .*less than or equal to 1"),
        ("elastic:\n  price: 1", "line 2: elastic.price: unknown field"),
        ("gold: 3", "line 1: gold: expected fields"),
        ("- gold", "expected a mapping"),
    ],
)
def test_bad_service_classes(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_service_classes(saved("classes.yaml", text))
