"""What is sent to a process that has a feature, and to one that lacks it."""

from typing import Annotated, Literal

import msgpack
import pytest

from dgdnet_protocol import negotiation
from dgdnet_protocol.base_model import Model
from dgdnet_protocol.codec import FrameTemplate, encode
from dgdnet_protocol.errors import MissingFeatureError
from dgdnet_protocol.messages import Heartbeat
from dgdnet_protocol.negotiation import ALL_FEATURES, NO_FEATURES, NewField, NewValues, features_needed, features_of


class Section(Model):
    kind: Annotated[Literal["old", "new"], NewValues("kinds", ("new",))] = "old"
    rate: Annotated[float, NewField("rates")] = 0.0
    hint: Annotated[str, NewField("hints", optional=True)] = ""


class Outer(Model):
    sections: list[Section]


EVERY = frozenset({"kinds", "rates", "hints"})


def sent(section, known):
    [nested] = msgpack.unpackb(encode(Outer(sections=[section]), known))["sections"]
    assert msgpack.unpackb(FrameTemplate(section, known).encode()) == nested
    return nested


@pytest.mark.parametrize("known", [NO_FEATURES, EVERY])
def test_unused_additions_are_not_sent_and_need_nothing(known):
    assert sent(Section(), known) == {"kind": "old"}
    assert features_needed(Section()) == {}


def test_used_additions_reach_a_receiver_that_has_them():
    assert sent(Section(kind="new", rate=2.0, hint="x"), EVERY) == {"kind": "new", "rate": 2.0, "hint": "x"}


def test_an_optional_field_is_left_out_for_one_that_lacks_it():
    assert sent(Section(hint="x"), NO_FEATURES) == {"kind": "old"}
    assert features_needed(Section(hint="x")) == {}


@pytest.mark.parametrize(
    ("section", "feature", "use"),
    [(Section(rate=2.0), "rates", "rate"), (Section(kind="new"), "kinds", 'kind = "new"')],
)
def test_no_other_addition_is_ever_left_out(section, feature, use):
    assert features_needed(Outer(sections=[Section(), section])) == {feature: f"sections.{use}"}
    with pytest.raises(MissingFeatureError, match=f'"{feature}", which {use} needs'):
        sent(section, EVERY - {feature})


def test_a_new_value_counts_inside_a_list_or_a_map():
    class Lists(Model):
        kinds: Annotated[dict[str, list[Literal["old", "new"]]], NewValues("kinds", ("new",))]

    assert features_needed(Lists(kinds={"a": ["old"]})) == {}
    assert features_needed(Lists(kinds={"a": ["old", "new"]})) == {"kinds": 'kinds = "new"'}


def test_an_incarnation_carries_the_features_and_fits_its_field():
    incarnation = negotiation.incarnation_with(ALL_FEATURES, "0" * 16)
    assert features_of(Heartbeat(run=None, sender="a", incarnation=incarnation).incarnation) == ALL_FEATURES
    assert features_of(negotiation.incarnation_with(NO_FEATURES, "a")) == NO_FEATURES


def test_features_keep_their_bits_and_later_ones_are_ignored():
    assert features_of("a+features.1") == {"negotiation"}
    assert features_of("a+features." + "f" * 50) == ALL_FEATURES


@pytest.mark.parametrize("incarnation", ["ffff", "1", "a+features.", "a+features.-1", "a+features.1x", "a+features.١"])
def test_any_other_incarnation_has_none(incarnation):
    assert features_of(incarnation) == NO_FEATURES
