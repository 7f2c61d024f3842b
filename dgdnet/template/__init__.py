"""The commented run file that `dgdnet init` writes: guessed from the tables, and then tried on them."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dgdnet.simulator.simulation import Simulation
from dgdnet.template.reading import profile_all
from dgdnet.template.roles import SPARSELY_FILLED, Roles, guess_roles
from dgdnet.template.sources import Sources, find_sources
from dgdnet.template.text import run_file_text
from dgdnet_coordinator.control.controller import RunController
from dgdnet_data.job import Job, load_job
from dgdnet_data.run_file import parse_run_file, settings_from
from dgdnet_data.tables.marks import all_marks
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.schema import LocalSchema
from dgdnet_protocol.settings import Problem, TableOptions

AGENTS = 8
ROWS_PER_AGENT = 5
_MOST_TRIALS = 20
# Beyond these rows times coefficients squared, so many rows for each coefficient stand in for the trial.
_MOST_TRIAL_WORK, _SURELY_OVERLAPPING = 1e9, 1_000


@dataclass(frozen=True)
class Template:
    """`schemas` and `warnings` are those that a run of `text` would begin with."""

    text: str
    roles: Roles
    options: TableOptions
    agents: int | list[str]
    schemas: list[LocalSchema]
    warnings: list[str]


def _load(text: str, sources: Sources, run_file: Path) -> Job:
    tables = parse_run_file(text, run_file)
    tables["problem"]["data"] = sources.data  # the run file's folder may not exist yet
    return load_job(settings_from(tables, str(run_file)))


def _can_start(text: str, sources: Sources, run_file: Path) -> bool:
    """The fewer rows an agent has, the fewer levels it may show."""
    with suppress(InputError):
        return bool(_load(text, sources, run_file).schemas())
    return False


def _leave_out_emptiest(roles: Roles, schemas: Sequence[LocalSchema]) -> bool:
    """Where the features' gaps together cost most of the rows, do without the one that has the most."""
    gaps: Counter[str] = Counter()
    for each in schemas:
        gaps.update(each.skipped_by_column)
    used, skipped = sum(each.rows_used for each in schemas), sum(each.rows_skipped for each in schemas)
    lost_anyway = gaps[roles.target.name] if roles.target else 0
    if len(roles.features) < 2 or used >= skipped - lost_anyway:
        return False
    if not gaps[(emptiest := max(roles.features, key=lambda column: gaps[column.name])).name]:
        return False
    roles.features = [column for column in roles.features if column is not emptiest]
    roles.left_out.append((emptiest, SPARSELY_FILLED))
    return True


def _has_optimum(job: Job, controller: RunController) -> bool:
    """As far as a short trial shows. A penalty costs the standard errors, so it is set only where it may be needed."""
    rows = sum(each.rows_used for each in controller.state.holdings.values())
    if rows * controller.schema.dim**2 > _MOST_TRIAL_WORK:
        return rows > _SURELY_OVERLAPPING * controller.schema.dim
    return bool(Simulation(job).run()["status"] == "converged")


def make_template(tables: Sequence[str], run_file: Path, given: Problem) -> Template:
    """A run file, to be saved as `run_file`. Whatever would keep it from starting is refused here."""
    sources = find_sources(tables, run_file)
    profile, settled = profile_all(sources.paths, given)
    roles, data = guess_roles(profile, given), sources.relative_to(run_file)
    has_sites = bool(sources.sites) or given.split_by is not None
    for trials_left in reversed(range(_MOST_TRIALS)):
        options = settled.model_copy(update={"missing": [*settled.missing, *roles.missing_words]})
        job = _load(run_file_text(data, roles, options, sources.sites if has_sites else 1), sources, run_file)
        schemas = job.schemas()
        if given.features or not trials_left or not _leave_out_emptiest(roles, list(schemas.values())):
            break
    controller = RunController(job.settings, job.graph, RunState(run="check"))
    controller.start_run(schemas)
    roles.needs_penalty = job.settings.problem.may_have_no_optimum and not _has_optimum(job, controller)
    rows = sum(each.rows_used for each in schemas.values())
    count = max(min(AGENTS, rows // ROWS_PER_AGENT), min(2, rows))
    while (
        count > 1
        and roles.categories
        and not has_sites
        and not _can_start(run_file_text(data, roles, options, count), sources, run_file)
    ):
        count //= 2
    marks = sorted({mark for each in schemas.values() for mark in all_marks(each.marks)})
    text = run_file_text(data, roles, options, sources.sites if has_sites else count, marks)
    warnings = list(controller.state.warnings.values())
    return Template(text, roles, options, list(schemas) if has_sites else count, list(schemas.values()), warnings)
