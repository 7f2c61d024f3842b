"""The levels and the labels: what an agent tells of its own, and how those of all agents become one list."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from dgdnet_data.tables.dataset import Dataset
from dgdnet_data.tables.levels import (
    MAX_LEVELS_IN_ALL,
    Label,
    label_key,
    level_key,
    level_order,
    most_levels,
    places_among,
    unknown,
)
from dgdnet_data.tables.names import NameIndex, match_names
from dgdnet_data.tables.table import quoted
from dgdnet_data.tables.truth_values import is_truth_value
from dgdnet_optim.objectives.multinomial import sorted_labels
from dgdnet_protocol.coefficients import label_text
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.schema import LocalSchema, SharedSchema
from dgdnet_protocol.settings import Problem
from dgdnet_protocol.spelling import toml_value

# An agent's own part


def own_levels(data: Dataset, problem: Problem) -> dict[str, list[str]]:
    """Those that its rows have. If they are too many, the refusal names none."""
    levels = {name: _occurring(data, name, spellings) for name, spellings in data.levels.items()}
    declared, rows = NameIndex(problem.categorical), len(data.features)
    for name, spellings in levels.items():
        count, is_declared = len(set(map(level_key, spellings))), bool(declared.find(name))
        if count > (limit := most_levels(rows, is_declared)):
            may_declare = not is_declared and count <= most_levels(rows, is_declared=True)
            raise InputError(
                f"{quoted([name])} has {count:,} levels in {rows:,} rows, as a column of names would, and a category "
                f"of so many rows may have {limit}; leave it out of features, group its values, or take fewer agents"
                + ", or if its levels may be shown to the others, list it in categorical"
                * may_declare
            )
    return levels


def own_truths(data: Dataset) -> dict[str, list[str]]:
    return {name: _occurring(data, name, words) for name, words in data.truths.items()}


def own_indicators(data: Dataset) -> list[str]:
    """The first row rules out most columns."""
    first = data.features[0].tolist() if len(data.features) else [0.0] * len(data.names)
    candidates = ((name, data.features[:, at]) for at, name in enumerate(data.names) if first[at] in (0, 1))
    return [name for name, column in candidates if ((column == 0) | (column == 1)).all()]


def _occurring(data: Dataset, name: str, spellings: Sequence[str]) -> list[str]:
    """In their order, which does not show how often each occurs; but of two spellings of one, the commoner first."""
    counts = np.bincount(data.features[:, data.names.index(name)].astype(np.intp), minlength=len(spellings))
    occurring = [spellings[code] for code in np.argsort(-counts, kind="stable").tolist() if counts[code]]
    return sorted(occurring, key=level_key)


def own_labels(data: Dataset, problem: Problem) -> list[Label]:
    if not problem.has_labels or data.target is None:
        return []
    labels: list[Label] = np.unique(data.target).tolist()
    count = len(labels) if len(labels) <= 2 or len(labels) > MAX_LEVELS_IN_ALL else len(set(map(label_key, labels)))
    is_too_many = count > most_levels(len(data.target), is_declared=problem.kind == "multinomial")
    if is_too_many or (count > 2 and problem.kind == "logistic"):
        which = f" in {len(data.target):,} rows" if is_too_many else f": {listed(map(str, labels))}"
        raise _wrong_labels(problem, f"it has {count:,}{which}")
    return labels


def _wrong_labels(problem: Problem, found: str) -> InputError:
    needs = "exactly two labels" if problem.kind == "logistic" else "a few labels, and at least two,"
    other_kind = 'kind, such as "multinomial"' if problem.kind == "logistic" else "kind"
    return InputError(
        f'problem.kind = "{problem.kind}" needs {needs} in the target {problem.target or "column"}, and '
        f"{found}; choose another target or {other_kind}, or list stray values in problem.missing"
    )


# All agents together


def spelling_groups(lists: Iterable[Sequence[Label]], key: Callable[[Label], str]) -> list[list[Label]]:
    """The spellings of each level, with that of the most agents first."""
    groups: dict[str, list[Label]] = {}
    for spelling, _ in Counter(each for spellings in lists for each in spellings).most_common():
        groups.setdefault(key(spelling), []).append(spelling)
    return list(groups.values())


def words_by_column(schema: LocalSchema, names: Sequence[str]) -> dict[str, list[str]]:
    """Under the agreed names. Yes and no count too, since at another agent there may be a third answer."""
    words = schema.truths | schema.levels
    places = match_names(names, schema.names) if words else []
    found = {name: schema.names[place] for name, place in zip(names, places, strict=False) if place is not None}
    return {name: words[own] for name, own in found.items() if own in words}


def truth_columns(schemas: Iterable[LocalSchema], names: Sequence[str]) -> list[str]:
    """Those that some agent has as yes and no."""
    worded = list({name for each in schemas for name in each.truths})
    return list(filter(NameIndex(worded).find, names)) if worded else []


def check_truth_columns(schemas: Mapping[str, LocalSchema], shared: SharedSchema) -> None:
    """Beside yes and no, the codes 1 and 2 would be fitted as numbers."""
    for name in truth_columns(schemas.values(), shared.names):
        for agent, own in schemas.items():
            if (
                name not in shared.levels
                and own.indicators is not None
                and own.rows_used
                and not NameIndex(own.indicators).find(name)
            ):
                raise InputError(
                    f"{quoted([name])} holds yes and no at some agents, and other numbers than 0 and 1 at agent "
                    f"{agent}; write it alike at all of them"
                )


def estranged(schemas: Mapping[str, LocalSchema], shared: SharedSchema) -> dict[str, str]:
    """For each category in which an agent has several levels and none that another has, the first such agent."""
    own, found = {agent: words_by_column(each, shared.names) for agent, each in schemas.items() if shared.levels}, {}
    for name in shared.levels:
        keys = {agent: set(map(level_key, words[name])) for agent, words in own.items() if words.get(name)}
        holders = Counter(key for each in keys.values() for key in each)
        alone = (agent for agent, each in keys.items() if len(each) > 1 and all(holders[key] == 1 for key in each))
        if len(keys) > 1 and (agent := next(alone, None)):
            found[name] = agent
    return found


def agreed_levels(schemas: Iterable[LocalSchema], names: Sequence[str]) -> dict[str, list[str]]:
    worded = [each for each in schemas if each.levels or each.truths]
    categories = NameIndex(list({name for each in worded for name in each.levels}))
    own = [words_by_column(each, names) for each in worded]
    levels = {}
    for name in filter(categories.find, names if worded else ()):
        groups = spelling_groups((each.get(name, ()) for each in own), level_key)
        if len(groups) > MAX_LEVELS_IN_ALL:
            raise InputError(
                f"{quoted([name])} has {len(groups):,} levels among all agents, and a category may have "
                f"{MAX_LEVELS_IN_ALL:,}; leave it out of features, or group its values"
            )
        levels[name] = sorted((str(group[0]) for group in groups), key=level_order)
    return levels


def agreed_labels(schemas: Sequence[LocalSchema], problem: Problem) -> list[Label]:
    """For a logistic problem, the negative and the positive one."""
    groups = spelling_groups((each.labels for each in schemas), label_key)
    labels = [group[0] for group in groups]
    if len(groups) == 1 and len(groups[0]) == 2 and not is_truth_value(label_text(groups[0][0])):  # as alleles A and a
        labels = groups[0]
    if len(labels) < 2 or (len(labels) > 2 and problem.kind == "logistic"):
        raise _wrong_labels(problem, f"the agents hold {listed(map(str, sorted_labels(labels))) or 'none'}")
    if len(labels) > most_levels(rows := sum(each.rows_used for each in schemas), is_declared=True):
        raise _wrong_labels(problem, f"the agents hold {len(labels):,} in {rows:,} rows")
    if problem.kind != "logistic":
        return sorted(labels, key=level_order)
    is_respelled = sum(map(len, groups)) > 2 or set(map(label_key, labels)) == {"0", "1"}
    labels = sorted(labels, key=lambda each: level_order(label_key(each))) if is_respelled else sorted_labels(labels)
    return labels if problem.positive is None else _with_positive_last(labels, problem.positive)


def _with_positive_last(labels: list[Label], positive: str) -> list[Label]:
    (place,) = places_among((positive,), tuple(labels), are_labels=True)
    if place < 0:
        raise InputError(
            f"problem.positive = {toml_value(positive)} is none of the target's labels, "
            f"{quoted(list(map(label_text, labels)))}; name one of them"
        )
    return [labels[1 - place], labels[place]]


def misfit(own: LocalSchema, shared: SharedSchema, problem: Problem) -> str | None:
    """Why an agent's levels or labels are not among the agreed ones, or None if they are."""
    if stray := unknown(own.labels, shared.labels, are_labels=True):
        if problem.kind == "logistic":
            return f"it has a third label, {listed(stray)}. A logistic problem has two"
        return f"it has the label {quoted(stray)}, which the run began without; start the run anew"
    if not own.rows_used or not (own.levels or shared.levels):
        return None
    words, categories = words_by_column(own, shared.names), NameIndex(list(own.levels))
    for name in shared.names:
        if (name in shared.levels and name not in words) or (name not in shared.levels and categories.find(name)):
            return (
                f"{quoted([name])} holds {'numbers' if name in shared.levels else 'words'} there, unlike at other "
                "agents. If it is a category, list it in problem.categorical; if some words stand for no value, "
                "list them in problem.missing"
            )
        if name in shared.levels and (stray := unknown(words[name], shared.levels[name])):
            return (
                f"it has the level {quoted(stray)} of {quoted([name])}, which the run began without; start the run anew"
            )
    return None


def respellings(schemas: Mapping[str, LocalSchema], shared: SharedSchema) -> list[list[str]]:
    """Each group of spellings that count as one level or label."""
    are_merged = len(set(map(label_key, shared.labels))) == len(shared.labels)
    groups = spelling_groups((each.labels for each in schemas.values() if are_merged), label_key)
    own = [words_by_column(each, shared.names) for each in schemas.values()] if shared.levels else []
    for name in shared.levels:
        groups += spelling_groups((each.get(name, ()) for each in own), level_key)
    texts = (list(dict.fromkeys(map(label_text, group))) for group in groups)
    return [each for each in texts if len(each) > 1]
