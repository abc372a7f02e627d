import contextlib
from dataclasses import fields

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import KINDS, Message, Reply, Signal
from valleyfill.protocol.vectors import read_signal, write_signal
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES, VersionError, decode, encode

INTEGERS = st.integers(-(2**63), 2**63 - 1)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
VALUES = {
    int: INTEGERS,
    float: FLOATS,
    int | None: st.none() | INTEGERS,
    float | None: st.none() | FLOATS,
    list[int]: st.lists(INTEGERS, max_size=3),
    list[list[int]]: st.lists(st.lists(INTEGERS, max_size=2), max_size=2),
    list[list[list[int]]]: st.lists(
        st.lists(st.lists(INTEGERS, max_size=2), max_size=2), max_size=2
    ),
    list[float]: st.lists(FLOATS, max_size=3),
    dict[str, int]: st.dictionaries(st.text(), INTEGERS, max_size=2),
    dict[str, float]: st.dictionaries(st.text(), FLOATS, max_size=2),
    dict[str, list[int]]: st.dictionaries(st.text(), st.lists(INTEGERS, max_size=2), max_size=2),
}
MESSAGES = st.one_of(
    st.builds(
        kind,
        **{f.name: VALUES.get(f.type, st.from_type(f.type)) for f in fields(kind)}
        | {"round": st.integers(0, 2**31 - 1)},
    )
    for kind in KINDS.values()
)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | INTEGERS
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


def valid_or_refused(frame):
    with contextlib.suppress(MessageError):
        sender, message = decode(frame)
        assert isinstance(message, Message)
        assert decode(encode(sender, message)) == (sender, message)


@given(st.integers(0, 2**63 - 1), MESSAGES)
def test_every_message_comes_back_as_it_was(sender, message):
    assert decode(encode(sender, message)) == (sender, message)


@settings(max_examples=300)
@given(st.binary(max_size=40))
def test_random_bytes_give_a_message_or_the_one_error(frame):
    valid_or_refused(frame)


@settings(max_examples=300)
@given(MESSAGES, st.data())
def test_damaged_messages_give_a_message_or_the_one_error(message, data):
    frame = bytearray(encode(7, message))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    valid_or_refused(bytes(frame))
    valid_or_refused(bytes(frame[: data.draw(st.integers(0, len(frame)))]))


@settings(max_examples=300)
@given(MESSAGES, ANYTHING, st.data())
def test_a_field_of_any_type_gives_a_message_or_the_one_error(message, value, data):
    envelope = msgpack.unpackb(encode(7, message))
    envelope[4][data.draw(st.sampled_from([f.name for f in fields(message)]))] = value
    valid_or_refused(msgpack.packb(envelope))
    envelope[data.draw(st.integers(0, 4))] = value
    valid_or_refused(msgpack.packb(envelope))


def test_unknown_fields_are_ignored():
    frame = msgpack.packb([1, "reply", 5, 3, {"moved": 0, "colour": [{"a": 1}]}, "more"])
    assert decode(frame) == (5, Reply(round=3, moved=0))


def test_another_version_is_told_apart_whatever_follows():
    with pytest.raises(VersionError) as raised:
        decode(msgpack.packb([2, {"new": "shape"}, 9]))
    assert (raised.value.version, raised.value.sender) == (2, 9)


@pytest.mark.parametrize(
    "frame",
    [
        b"\x91" * 100_000,
        b"\xdd\x7f\xff\xff\xff",
        msgpack.packb([1, "reply", 5, 3, {"rows": bytes(MAX_MESSAGE_BYTES)}]),
        msgpack.packb([1, "signal", 5, 3, {"rule": "best", "share": float("nan")}]),
        msgpack.packb([1, "signal", 5, 3, {}]),
    ],
    ids=["nested", "claims a huge array", "oversized", "nan", "field missing"],
)
def test_frames_past_the_limits_are_refused(frame):
    with pytest.raises(MessageError):
        decode(frame)


@pytest.mark.parametrize(("bits", "error"), [(64, 0), (32, 1e-6), (16, 2**-16), (8, 1 / 500)])
def test_the_signal_keeps_the_precision_of_its_bits(bits, error):
    values = np.random.default_rng(0).uniform(2, 3, 96)
    signal = Signal(rule="project")
    write_signal(signal, values, bits)
    assert len(signal.g) == 96 * bits // 8
    assert np.abs(read_signal(signal, 96) - values).max() <= error
