"""Columns of text against plain lists."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from valleyfill.broker.peers.census import Census
from valleyfill.protocol import texts
from valleyfill.protocol.texts import Coded, Numbered, Packed, joined, picked

WORDS = st.lists(st.text("ab\0é😀", max_size=12), max_size=12)


@pytest.fixture(autouse=True, scope="module")
def small_batches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(texts, "_BATCH", 3)
        yield


@given(WORDS, st.slices(12), st.randoms(), st.sampled_from([1, 995, 1995, 99_998]))
def test_a_column_behaves_like_its_list(words, part, random, first):
    numbered = [f"ev{n}" for n in range(first, first + len(words))]
    rows = random.choices(range(len(words)), k=len(words))
    for column, plain in (
        (Packed.of(words), words),
        (Coded.of(words), words),
        (Numbered("ev", range(first, first + len(words))), numbered),
    ):
        assert list(column) == [column[row - len(plain)] for row in range(len(plain))] == plain
        assert pickle.loads(pickle.dumps(column[part])).tolist() == plain[part]
        assert picked(column, np.array(rows, np.int64)).tolist() == [plain[row] for row in rows]
        assert b"".join(joined(column)) == "\0".join(plain).encode()


@given(WORDS, WORDS)
def test_chained_texts_are_ranked_as_python_sorts_them(some, more):
    words = some[1:] + more
    column = Packed.chain([Packed.of(some)[1:], Packed.of(more)])
    assert column.tolist() == Coded.chain([Coded.of(some)[1:], Coded.of(more)]).tolist() == words
    assert column.ranks().argsort().tolist() == sorted(range(len(words)), key=words.__getitem__)


@given(st.lists(st.lists(st.integers(0, 60).map(str), min_size=1, max_size=5), max_size=20))
def test_the_census_admits_no_id_twice(groups):
    census, known = Census(), set()
    for ids in groups:
        is_new = len(known | set(ids)) == len(known) + len(ids)
        assert (census.enter(Packed.of(ids), len(ids), 1000) is None) == is_new
        known |= set(ids) if is_new else set()
