"""Settings that are too large, in a file, on the command line and in Python."""

import tomllib
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import valleyfill
from valleyfill import InputError
from valleyfill.cli import _dispatch
from valleyfill.inputs.links import read_link
from valleyfill.settings import AgentSettings, RunSettings, ServeSettings, toml
from valleyfill.settings.config import read_config
from valleyfill.settings.flags import checked, declared

LARGE = r"too large; the limit of any number is ±1\.8e\+308"
DEEP = "nested too deeply; the limit is 32 levels"
READERS = {
    "run": lambda path: valleyfill.run(config=path),
    "sweep": lambda path: valleyfill.sweep(config=path),
    "link": read_link,
    "command": lambda path: _dispatch(["compare", "--config", str(path)]),
}
LINES = {
    "400 digits": (f"loss = {'7' * 400}", LARGE),
    "5,000 digits": (f"loss = -{'7' * 5000}", LARGE),
    "in a list": (f"price = [1, {'7' * 400}]", LARGE),
    "in a table": (f"mix = {{ block = 1_{'0' * 400} }}", LARGE),
    "exponent": ("capacity = 1e+4_00", LARGE),
    "hexadecimal": (f"loss = 0x{'f' * 400}", LARGE),
    "long hexadecimal": (f"seeds = 0x{'f' * 9000}", "9,002 characters; the limit is 1,000"),
    "decimals": (f"loss = 0.{'1' * 9000}", "9,002 characters; the limit is 1,000"),
    "dotted key": ("a." * 3000 + "a = 1", DEEP),
    "quoted parts": ('"a\\"" . \'b\' . ' * 1500 + "a = 1", DEEP),
    "key alone": ("a." * 3000 + "a", DEEP),
    "inline key": ("mix = { " + "a." * 3000 + "a = 1 }", DEEP),
    "header": ("[" + "a." * 3000 + "a]", DEEP),
    "array header": ("[[" + "a." * 3000 + "a]]", DEEP),
    "long header": ("[" + "a" * 3000 + "]", "a key has 3,000 characters; the limit is 1,000"),
    "arrays": ("price = " + "[" * 3000, DEEP),
    "tables": ("mix = " + "{ a = " * 3000, DEEP),
    "keys in tables": ("mix = " + "{ a.b.c.d.e.f = " * 6 + "1" + "}" * 6, DEEP),
    "text": (f"loss = '{'x' * 100_001}'", "100,001 characters; the limit is 100,000"),
}


@pytest.fixture
def write(tmp_path):
    def written(text):
        (path := tmp_path / "big.toml").write_text(text, "utf-8", newline="")
        return path

    return written


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("kind", LINES)
def test_every_reader_names_the_line_and_the_limit(write, reader, kind):
    line, cause = LINES[kind]
    with pytest.raises(InputError, match=rf"big\.toml, line 3: .*{cause}") as caught:
        READERS[reader](write(f"# it's [ a \" comment\r\n\n{line}\n"))
    assert len(str(caught.value).partition("line 3")[2]) < 100


def test_a_dotted_key_is_refused_before_it_takes_memory(write):
    path = write("a." * 5000 + "a = 1")  # tomllib takes 100 MB
    tracemalloc.start()
    with pytest.raises(InputError, match=DEEP):
        toml.read_toml(path, "--config")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_file_is_limited_in_bytes_keys_and_tables(write, monkeypatch):
    with pytest.raises(InputError, match=r"big\.toml is too large.*the limit is 16 MiB"):
        toml.read_toml(write("#" * (2**24 + 1)), "--config")
    monkeypatch.setattr(toml, "MAX_TOML_KEYS", 5)
    monkeypatch.setattr(toml, "MAX_TOML_TABLES", 50)
    assert len(toml.read_toml(write("[[fleet]]\na = 1\nb = 2\n" * 20), "").document["fleet"]) == 20
    with pytest.raises(InputError, match=r"line 4: the file has 6 keys.*the limit is 5"):
        toml.read_toml(write("[a]\nx.y = 1\n[b]\nx.y = 1"), "")
    with pytest.raises(InputError, match=r"line 51: .*51 arrays and tables.*the limit is 50"):
        toml.read_toml(write("a = [\n" + "[],\n" * 60 + "]"), "")


def test_a_long_series_and_what_stands_for_no_limit_are_read(write):
    text = f"price = {[0.25] * 20_160}\ntimeout = 1.7e308\ntolerance = {10**30}\nseed = {2**63 - 1}"
    assert read_config(write(text), RunSettings).settings == {
        "price": [0.25] * 20_160,
        "timeout": 1.7e308,
        "tolerance": 1e30,
        "seed": 2**63 - 1,
    }


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_a_string_hides_nothing_and_counts_for_nothing(write, quotes):
    inside = "[{" * 40 + "a." * 40 + "9" * 400 + " # \\\\"
    harmless = f"a = {quotes}{inside}{quotes[0] * 2 * (len(quotes) > 1)}{quotes}\n"
    assert toml.read_toml(write(harmless), "").document == tomllib.loads(harmless)
    with pytest.raises(InputError, match=f"line 2: .*{DEEP}"):
        toml.read_toml(write(harmless + "b." * 40 + "b = 1"), "")


TEXTS = st.text("\"'\\[]{}#.=\n a", max_size=8)
VALUES = st.recursive(
    TEXTS | st.floats(allow_nan=False) | st.integers() | st.datetimes(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)


@settings(deadline=None, derandomize=True)
@given(st.dictionaries(TEXTS, VALUES, max_size=4), st.booleans())
def test_the_reader_keeps_its_place_in_any_document(tmp_path_factory, document, multiline):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    text = tomli_w.dumps(document, multiline_strings=multiline)
    path.write_text(f"{text}[last{'.x' * 31}]\n", "utf-8")
    file = toml.read_toml(path, "")
    assert file.document.pop("last") and file.document == document
    assert file.place("last") == f"{path}, line {text.count(chr(10)) + 1}"
    path.write_text(f"{text}[last{'.x' * 32}]\n", "utf-8")
    with pytest.raises(InputError, match=DEEP):
        toml.read_toml(path, "")


def test_the_line_of_a_key_is_not_that_of_a_text_that_looks_like_it(write):
    with pytest.raises(InputError, match="line 4: evs must be at least 1"):
        read_config(write('sheet = """\nevs = 5\n"""\n"evs" = 0'), RunSettings)


@pytest.mark.parametrize("kind", [RunSettings, ServeSettings, AgentSettings])
def test_no_keyword_takes_a_huge_or_endless_value(kind):
    endless = []
    endless += [endless, endless]
    huge = [10**400, -(10**5000), Fraction(10**400, 3), [0.5, 10**400], {"a": [(10**5000,)]}]
    for name in declared(kind).keys() - {"config"}:
        for value in huge:
            with pytest.raises(InputError, match=f"{name.replace('_', '-')} is {LARGE}"):
                kind(**{name: value})
        with pytest.raises(InputError, match=DEEP):
            kind(**{name: endless})


def test_every_whole_number_fits_64_bits():
    for name, flag in declared(RunSettings).items():
        if flag.kind is int:
            with pytest.raises(InputError, match="must be at most"):
                checked(name, 1e19, flag)


@pytest.mark.parametrize("number", ["8" * 400, "8" * 5000, "1e999"], ids=len)
@pytest.mark.parametrize(
    "line",
    [
        "--evs {}",
        "--hours {}",
        "--link cell={}",
        "compare --evs 5,{}",
        "reproduce --seeds {}",
        "export . --format ocpp1.6 --connector {}",
    ],
)
def test_a_huge_number_on_the_command_line_is_refused(line, number):
    with pytest.raises(InputError, match=LARGE):
        _dispatch(line.format(number).split())


@pytest.mark.parametrize("name", ["hours", "households", "capacity"])
def test_a_number_that_is_refused_later_still_names_its_line(write, name):
    path = write(f"evs = 2\n{name} = 1e30")
    with pytest.raises(InputError, match=rf"big\.toml, line 2 sets {name}"):
        valleyfill.run(config=path)
    with pytest.raises(InputError) as caught:
        valleyfill.run(config=path, **{name: 1e29})
    assert "line 2" not in str(caught.value)


def test_huge_numbers_beside_the_settings():
    with pytest.raises(InputError, match=LARGE):
        valleyfill.run(price=np.array([10**5000] * 96, object))
    with valleyfill.Controller(capacity=5, lookahead=1.7e308, quiet=True) as controller:
        with pytest.raises(InputError, match=LARGE):
            controller.limit(kw=10**400)
        assert controller.step() == {}
