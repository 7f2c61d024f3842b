"""Guesses which column is the target, which are features, and why the others are neither."""

import re
from dataclasses import dataclass, field

from dgdnet.template.profile import MOST_WORDS, ColumnProfile, TableProfile
from dgdnet_data.schema import LARGEST_VALUE
from dgdnet_data.tables.categories import may_be_a_category
from dgdnet_data.tables.levels import FEW_LEVELS, label_key, level_key, level_order
from dgdnet_data.tables.marks import may_be_missing
from dgdnet_data.tables.names import column_key
from dgdnet_data.tables.numerals import is_number
from dgdnet_data.tables.placeholders import is_placeholder
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.truth_values import is_truth_value
from dgdnet_protocol.coefficients import label_text
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Kind, Problem

_TARGET_NAMES = ("target", "label", "class", "outcome", "response", "diagnosis", "species", "survived", "y")
# Of two labels, these are the event that people model.
_EVENTS = {"1", "case", "positive", "pos", "malignant", "dead", "died", "sick", "ill", "spam", "fraud", "event"}
_NON_EVENT = re.compile(r"(no|non|not|without)\W.*|control|healthy|normal|benign|negative|neg|alive|ham")
_MOST_MISSING_WORDS = 12
# These match a name in lower case, with its words set apart by single spaces.
_ID = re.compile(r"(.* )?(u?u?id|(serial|code) (no|number))|id .*|index|idx|row|rownames?|unnamed \d+")
_COUNTER = re.compile(
    r"|n|i|.*id|(.* )?(no|nr|num|number|index|idx|key|record|rec|recnum|recno|seq|sequence|counter|sample|obs"
    r"|observation|line|row|case|instant|serial|entry|scan|frame|epoch)"
)
_TIME = re.compile(r"(.* )?(date|time|datetime|timestamp|ts|millis|uptime|unixtime)|(date|time|timestamp) .*")
_QUANTITY = re.compile(r"[xt] ?\d*|(.* )?(year|yr|month|week|day|hour|age|dose|level|size|depth|temp|temperature)s?")
_FEWEST_COUNTED_ROWS = 8
_MOSTLY = 0.9
_EMPTY_IN = "empty in"

COUNTERS, TIMES = "ids or row counters", "dates or times"
CONSTANT, SPARSELY_FILLED = "constant", "missing in too many rows"


@dataclass
class Roles:
    """`left_out` has each unused column with the reason."""

    target: ColumnProfile | None
    target_reason: str
    kind: Kind
    features: list[ColumnProfile]
    left_out: list[tuple[ColumnProfile, str]] = field(default_factory=list)
    declared: list[ColumnProfile] = field(default_factory=list)  # as categorical, by the user
    row_terms: list[ColumnProfile] = field(default_factory=list)
    positive: str | None = None
    needs_penalty: bool = False  # there is no optimum without one

    @property
    def categories(self) -> list[ColumnProfile]:
        return [each for each in self.features if _is_among(each, self.declared) or _holds_words(each)]

    @property
    def categorical(self) -> list[ColumnProfile]:
        """Those that the run file must declare: numbers, and more levels than a site with few rows shows unasked."""
        return [each for each in self.categories if _is_among(each, self.declared) or _levels(each) > FEW_LEVELS]

    @property
    def missing_words(self) -> list[str]:
        """In a category, a word such as "unknown" stays a level."""
        numeric = [column for column in self.features if not _is_among(column, self.categories)]
        used = [*numeric, *self.row_terms, *([self.target] if self.target else [])]
        return sorted({word for column in used for word in _gaps(column)})


def _is_among(column: ColumnProfile, columns: list[ColumnProfile]) -> bool:
    return any(column is each for each in columns)


def _levels(column: ColumnProfile) -> int:
    return len(set(map(level_key, column.spellings)))


def _holds_words(column: ColumnProfile) -> bool:
    """And nothing else, and not only yes and no."""
    is_unread = any(map(is_number, column.spellings))
    return bool(column.words) and not column.numbers and not is_unread and not _is_yes_no(column)


def _is_category(column: ColumnProfile) -> bool:
    """Few words that come again and again, as names and dates do not."""
    are_few = len(column.spellings) <= MOST_WORDS and 2 * _levels(column) <= column.words
    return (
        _holds_words(column)
        and are_few
        and may_be_a_category(column.spellings, column.words)
        and not column.is_row_label
    )


def _labels(column: ColumnProfile) -> set[str]:
    """The words of a column without numbers, less those that stand for no value."""
    if column.numbers:
        return set()
    labels = {word for word in column.spellings if not is_placeholder(word)}
    return labels if len(labels) > 1 or any(map(is_truth_value, labels)) else set(column.spellings)


def _is_yes_no(column: ColumnProfile) -> bool:
    words = [word for word in column.spellings if not is_placeholder(word)]
    is_binary = not column.numbers or (not column.has_values_between and {column.low, column.high} <= {0, 1})
    return bool(words) and all(map(is_truth_value, words)) and is_binary


def _gaps(column: ColumnProfile) -> set[str]:
    """The words that `missing` must list for the column to be read."""
    if _is_yes_no(column):
        return set(filter(is_placeholder, column.spellings))
    return set(column.spellings) - _labels(column)


def _is_numeric(column: ColumnProfile) -> bool:
    """Whether it has numbers, and no words but such as can be taken for missing values."""
    can_be_read = column.numbers > 0 and max(-column.low, column.high) <= LARGEST_VALUE
    are_gaps = (may_be_missing(word, column.words, column.numbers) for word in column.spellings)
    return can_be_read and len(column.spellings) <= _MOST_MISSING_WORDS and all(are_gaps) and not _is_yes_no(column)


def _has_two_labels(column: ColumnProfile) -> bool:
    if _is_numeric(column):
        return column.low < column.high and not column.has_values_between and column.numbers > 2
    return len(set(map(label_key, _labels(column)))) == 2 and not any(map(is_number, _labels(column)))


def _has_classes(column: ColumnProfile) -> bool:
    """Words, or a few whole numbers under a name that says so."""
    are_few = (
        _is_numeric(column) and column.is_whole and 0 < column.high - column.low < min(MOST_WORDS, column.numbers / 2)
    )
    return _is_category(column) or (are_few and column_key(column.name) in ("class", "label", "species"))


def _words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", column_key(spaced)))


def _why_no_measurement(column: ColumnProfile) -> str | None:
    """A name alone decides only for an id: NO may be a gas, and time a duration."""
    name, is_ordered = _words_of(column.name), column.falls <= (1 - _MOSTLY) * column.steps
    if column.is_row_label or (column.is_whole and _ID.fullmatch(name)):
        return COUNTERS
    if (_TIME.fullmatch(name) and (is_ordered or name.endswith(("date", "timestamp")))) or (
        any(1e9 < column.low / unit < column.high / unit < 2.2e9 for unit in (1, 1e3))
        and column.rises == column.steps > _FEWEST_COUNTED_ROWS
    ):
        return TIMES
    if not column.is_whole or not column.steps:
        return None
    if _COUNTER.fullmatch(name) and column.rises >= _MOSTLY * column.steps:
        return COUNTERS
    counts = not column.falls and column.rises_by_one >= _MOSTLY * column.steps
    is_quantity = _QUANTITY.fullmatch(name) and column.name != "X"  # R calls its row numbers X
    # A counter that is kept does little harm, and a feature that is dropped spoils the fit.
    is_placed_like_one = column.is_first and (len(name) > 1 or column.name == "X")
    is_counter = counts and column.numbers >= _FEWEST_COUNTED_ROWS and is_placed_like_one and not is_quantity
    return COUNTERS if is_counter else None


def _why_unusable(column: ColumnProfile, table: TableProfile) -> str | None:
    if table.is_sparse:
        return None
    if not column.numbers + column.words:
        return "empty"
    if _is_among(column, table.declared):
        return None
    if not _is_numeric(column) and not _is_yes_no(column) and not _is_category(column):
        if not column.words:
            return "too large"
        example = min(column.spellings, key=lambda word: (is_placeholder(word), word))
        return f"numbers mixed with text such as {quoted([example])}" if column.numbers else "text"
    if column.lacking_in:
        return f"lacking in {column.lacking_in.name}"
    if not _is_category(column) and (why := _why_no_measurement(column)):
        return why
    if column.empty_in:
        return f"{_EMPTY_IN} {column.empty_in.name}"
    if _is_category(column):
        return CONSTANT if _levels(column) == 1 else SPARSELY_FILLED if 2 * column.words < column.rows else None
    if _is_yes_no(column):
        return CONSTANT if not column.numbers and len(_labels(column)) == 1 else None
    if column.low == column.high and column.numbers > 1:
        return CONSTANT
    return SPARSELY_FILLED if 2 * column.numbers < column.rows else None


def _guess_target(table: TableProfile, reasons: list[tuple[ColumnProfile, str | None]]) -> tuple[ColumnProfile, str]:
    numeric = [column for column, why in reasons if why is None and _is_numeric(column)]
    labelled = [column for column, _ in reasons if not column.numbers and _has_two_labels(column)]
    doubtful = [column for column, why in reasons if why and _is_numeric(column) and not column.is_row_label]
    worded = [column for column, why in reasons if why is None and _is_category(column)]
    by_name = {column_key(column.name): column for column in (*doubtful, *worded, *labelled, *numeric)}
    if telling := next((by_name[name] for name in _TARGET_NAMES if name in by_name), None):
        return telling, "a guess from its name"
    last = table.columns[-1]
    is_attribute = table.has_header and (_is_yes_no(last) or column_key(last.name) in ("sex", "gender"))
    if labelled and labelled[-1] is last and not is_attribute:
        return last, "a guess: the last column, which has two labels"
    if labelled and not numeric and any(why is None and column is not labelled[-1] for column, why in reasons):
        return labelled[-1], "a guess: the last column with two labels"
    if not numeric and not doubtful:
        raise InputError(
            f"{table.path} has no column of numbers to fit; its columns are "
            f"{quoted([column.name for column in table.columns])}. If it was taken apart wrongly, set delimiter, "
            "decimal or header. If some words in it stand for no value, set missing."
        )
    return (numeric or doubtful)[-1], "a guess: the last column of measurements"


def _check_given(table: TableProfile, target: ColumnProfile) -> None:
    is_usable = _is_numeric(target) or _is_yes_no(target) or _has_two_labels(target) or _is_category(target)
    if not is_usable:
        words = f", but {quoted(sorted(target.spellings), 6)}" if target.spellings else ""
        raise InputError(
            f"{table.path}: {quoted([target.name])} holds neither numbers nor a few labels{words}. "
            "Choose another --target, or name words that stand for no value with --missing."
        )
    for column in table.listed:
        if not (_is_numeric(column) or _is_yes_no(column) or _holds_words(column) or _is_among(column, table.declared)):
            raise InputError(
                f"{table.path}: {quoted([column.name])} holds neither numbers alone nor words alone. Leave it out "
                "of --features, name it with --categorical, or name words that stand for no value with --missing."
            )


def _guess_positive(target: ColumnProfile) -> str:
    """The event if one label names one, and otherwise the later."""
    labels = sorted(_labels(target) or map(label_text, (target.low, target.high)), key=level_order)
    events = [label for label in labels if label_key(label) in _EVENTS and not _is_numeric(target)]
    return (events or [label for label in labels if not _NON_EVENT.fullmatch(column_key(label))] or labels)[-1]


def guess_roles(table: TableProfile, given: Problem) -> Roles:
    roles = _guess_columns(table)
    roles.declared, roles.row_terms = table.declared, table.row_terms
    if "kind" in given.model_fields_set and roles.target:
        roles.kind = given.kind
    if roles.kind == "logistic" and roles.target:
        roles.positive = given.positive or _guess_positive(roles.target)
    return roles


def _guess_columns(table: TableProfile) -> Roles:
    if not table.rows:
        raise InputError(f"{table.path} has no rows. If its only line is data, set header = false.")
    listed = set(map(id, table.listed))
    reasons = [
        (column, _why_unusable(column, table))
        for column in table.columns
        if (column is not table.split_by or _is_among(column, table.declared))
        and id(column) not in listed
        and not _is_among(column, table.row_terms)
    ]
    is_given = table.target is not None and not table.is_sparse
    target, reason = (table.target, "as given") if table.target else _guess_target(table, reasons)
    reason = reason if is_given or not table.target else "by the format"
    _check_given(table, target)
    kind: Kind = "logistic" if _has_two_labels(target) else "multinomial" if _has_classes(target) else "least-squares"
    others = [(column, why) for column, why in reasons if column is not target]
    if table.listed:
        return Roles(target, reason, kind, table.listed, [(column, why or "not asked for") for column, why in others])
    # To list a word in `missing` would drop the rows of a label or a site that is spelled so.
    labels = set(map(column_key, _labels(target).union(table.split_by.spellings if table.split_by else ())))
    others = [
        (each, why or ("text" if not _is_category(each) and labels & set(map(column_key, _gaps(each))) else None))
        for each, why in others
    ]
    features = [column for column, why in others if why is None]
    features = features or [column for column, why in others if why and why.startswith(_EMPTY_IN)]
    features = features or [column for column, why in others if _may_be_a_trend(column, why)][:1]
    used = set(map(id, features))
    left_out = [(column, why) for column, why in others if why and id(column) not in used]
    if not features and not is_given and _is_numeric(target):
        return Roles(None, "", "average", [target], left_out)
    return Roles(target, reason, kind, features, left_out)


def _may_be_a_trend(column: ColumnProfile, why: str | None) -> bool:
    """With no other feature, a time or a count that is not called an id is what the target varies with."""
    name = _words_of(column.name)
    return why in (COUNTERS, TIMES) and not (column.is_row_label or _ID.fullmatch(name) or _COUNTER.fullmatch(name))
