"""What the agents' schemas show to be wrong or doubtful about their data."""

from collections import defaultdict
from collections.abc import Mapping

from dgdnet_data.job import PLACEHOLDER
from dgdnet_data.tables.marks import marks_warning, missing_line
from dgdnet_data.tables.names import NameIndex, column_key
from dgdnet_data.tables.placeholders import is_placeholder
from dgdnet_data.tables.table import quoted
from dgdnet_data.vocabulary import estranged, respellings, truth_columns
from dgdnet_protocol.coefficients import label_text
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.ids import listed
from dgdnet_protocol.limits import LEAST_MASKED_AGENTS
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.schema import LocalSchema
from dgdnet_protocol.settings import Problem

MOST_RESPELLINGS = 6


def check_data(state: RunState, problem: Problem, schemas: Mapping[str, LocalSchema]) -> None:
    """Refuse columns that cannot be the same at all agents, and warn of what may spoil the fit."""
    _check_numbered_columns(state, problem, schemas)
    warn_of_marks(state, problem, schemas)
    if not state.following and problem.kind != "custom":  # live rows may yet come
        _warn_of_agents_without_rows(state, schemas, _has_own_files(problem))


def check_enough_contribute(schemas: Mapping[str, LocalSchema]) -> None:
    """To a masked sum. An agent without rows hides no other."""
    if (count := sum(each.rows_used > 0 for each in schemas.values())) < LEAST_MASKED_AGENTS:
        raise InputError(
            f"privacy.masked needs {LEAST_MASKED_AGENTS} agents with usable rows, or the total gives away a part, "
            f"and there are {count}; check each site's file"
        )


def warn_of_levels(state: RunState, problem: Problem) -> None:
    schema = state.shared_schema
    if single := [name for name, levels in schema.levels.items() if len(levels) < 2]:
        state.warn("one level", f"The category {quoted(single)} has only one level, and so gets no coefficient.")
    words = [*(level for levels in schema.levels.values() for level in levels), *map(label_text, schema.labels)]
    if gaps := [word for word in dict.fromkeys(words) if is_placeholder(word)]:
        line = missing_line(problem.missing, gaps)
        state.warn("levels", f"{quoted(gaps)} is fitted as a level. If it stands for no value, set {line}.")
    if strange := estranged(state.holdings, schema):
        (name, agent), *_ = strange.items()
        text = f"Agent {agent} shares no level of {quoted([name])} with any other. If it only codes them differently"
        state.warn("codings", f"{text}, write them alike.")
    if state.following and (schema.levels or problem.kind == "multinomial"):
        state.warn("live levels", "The rows so far have decided the levels and labels; a row with another is skipped.")


def spelling_notes(state: RunState) -> list[str]:
    groups = respellings(state.holdings, state.shared_schema) if state.has_started else []
    shown = "; ".join(quoted(group, 4) for group in groups[:MOST_RESPELLINGS])
    more = f"; and {len(groups) - MOST_RESPELLINGS:,} more" * (len(groups) > MOST_RESPELLINGS)
    notes = [f"Spellings that count as one: {shown}{more}."] if groups else []
    if state.has_started and (wider := truth_columns(state.holdings.values(), list(state.shared_schema.levels))):
        notes.append(f"But {quoted(wider)} has other answers at some agent, and so is a category at all of them.")
    return notes


def _has_own_files(problem: Problem) -> bool:
    return problem.data is None or PLACEHOLDER in problem.data


def _check_numbered_columns(state: RunState, problem: Problem, schemas: Mapping[str, LocalSchema]) -> None:
    """A name in another place means another order. Names that merely differ may be translations."""
    agents: dict[tuple[str, ...], str] = {}  # the first with each header
    for agent, schema in schemas.items():
        if schema.header:
            agents.setdefault(tuple(schema.header), agent)
    headers = [(agent, header, NameIndex(header)) for header, agent in agents.items()]
    for agent, header, index in headers[1:]:
        first_agent, first_header, first_index = headers[0]
        for given in problem.named_columns:
            if (column := index.numbered(given)) is None or first_index.numbered(given) is None:
                continue
            first_name, name = first_header[column], header[column]
            is_moved = bool(name and first_name) and any(
                found and column not in found for found in (index.find(first_name), first_index.find(name))
            )
            differ = (
                f"{column + 1}, which the run file gives by number, is {quoted([first_name])} at agent {first_agent} "
                f"and {quoted([name])} at agent {agent}"
            )
            if is_moved:
                raise InputError(f"the sites order their columns differently: column {differ}; give columns by name")
            if column_key(first_name) != column_key(name) and "headers" not in state.warnings:
                state.warn("headers", f"Column {differ}. They are fitted as one; check that they are the same.")


def warn_of_marks(state: RunState, problem: Problem, schemas: Mapping[str, LocalSchema]) -> None:
    marked = [agent for agent, schema in schemas.items() if schema.marks]
    marks: dict[str, list[float]] = defaultdict(list)
    for agent in marked:
        for name, values in schemas[agent].marks.items():
            marks[name] += values
    if marks:
        where = f" at agent {listed(marked)}" if _has_own_files(problem) else ""
        state.warn("marks", marks_warning(marks, problem.missing, where))


def _warn_of_agents_without_rows(state: RunState, schemas: Mapping[str, LocalSchema], has_own_files: bool) -> None:
    """Of a shared table, an agent that was given no rows at all has lost none."""
    empty = {
        agent: each
        for agent, each in schemas.items()
        if not each.rows_used and (each.rows_skipped > each.rows_unassigned or (has_own_files and each.names))
    }
    if not empty:
        return
    columns = list(dict.fromkeys(name for each in empty.values() for name in each.skipped_by_column))
    why = f" Its rows lack a value in {quoted(columns, 6)}." if columns else ""
    state.warn("rows", f"Agent {listed(empty)} has no usable row, and so adds nothing to the fit.{why}")
