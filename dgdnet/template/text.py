"""The text of the commented run file."""

from collections import defaultdict
from collections.abc import Sequence

from dgdnet.template.roles import Roles
from dgdnet_data.tables.marks import missing_line
from dgdnet_data.tables.table import quoted
from dgdnet_protocol.settings import TableOptions
from dgdnet_protocol.spelling import escaped, toml_value

_LONGEST_LIST, _MOST_REASONS = 90, 12
_READING_KEYS = ("delimiter", "decimal", "encoding", "header", "sheet", "ragged")
_KIND_COMMENTS = {
    "average": "with one column there is nothing to predict it from",
    "logistic": "the target has two labels",
    "multinomial": "the target has several labels",
    "least-squares": '"poisson" is for counts; "huber" and "absolute" give less weight to outliers; also "quantile"',
    "poisson": "the target is a count",
    "huber": "residuals beyond delta, by default 1.0, count less",
    "absolute": "median regression",
    "quantile": "set quantile too, which by default is 0.5",
}
KINDS = [kind for kind in _KIND_COMMENTS if kind != "average"]
_TEMPLATE = """\
# Run this with `dgdnet run THIS_FILE --out results`, or in one process with `dgdnet simulate`.

[problem]
{problem}

[network]
{agents}
topology = "ring"  # or path, star, complete, grid, exponential, random

[rounds]
tolerance = 1e-8  # the relative error to stop at
"""


def _list(names: Sequence[str]) -> str:
    if len(line := toml_value(list(names))) <= _LONGEST_LIST:
        return line
    return "[\n" + "".join(f"    {toml_value(name)},\n" for name in names) + "]"


def left_out_lines(roles: Roles) -> list[str]:
    by_reason: dict[str, list[str]] = defaultdict(list)
    for column, why in roles.left_out:
        by_reason[why].append(column.name)
    if len(by_reason) > _MOST_REASONS:
        by_reason["unusable in other ways"] = [
            name for why in [*by_reason][_MOST_REASONS:] for name in by_reason.pop(why)
        ]
    return [f"as {escaped(why)}: {quoted(names, 10)}" for why, names in by_reason.items()]


def reading_lines(options: TableOptions) -> list[str]:
    given = [key for key in _READING_KEYS if key in options.model_fields_set]
    missing = [missing_line(options.missing, ())] if options.missing else []
    return [*(f"{key} = {toml_value(getattr(options, key))}" for key in given), *missing]


def run_file_text(
    data: str, roles: Roles, options: TableOptions, agents: int | list[str], marks: Sequence[float] = ()
) -> str:
    problem = [f"data = {toml_value(data)}  # relative to this file"]
    if roles.target:
        problem.append(f"target = {toml_value(roles.target.name)}  # the column to predict; {roles.target_reason}")
    problem.append(f"kind = {toml_value(roles.kind)}  # {_KIND_COMMENTS[roles.kind]}")
    if roles.positive is not None:
        problem.append(f"positive = {toml_value(roles.positive)}  # the label whose probability is modelled")
    if roles.needs_penalty:
        problem.append("l2 = 1.0  # keeps the solution finite where some rows can be told apart perfectly")
    problem.append(f"features = {_list([column.name for column in roles.features])}")
    if roles.categorical:
        problem.append(f"categorical = {_list([column.name for column in roles.categorical])}")
    problem += [f"# Left out {line}" for line in left_out_lines(roles)]
    roles_given = {key: getattr(options, key) for key in ("weight", "offset", "split_by")}
    problem += [f"{key} = {toml_value(name)}" for key, name in roles_given.items() if name is not None]
    problem += reading_lines(options)
    if marks:
        how = "use this line for the one above" if options.missing else "remove the # below"
        problem.append(f"# These look like marks for a missing value. To skip their rows, {how}.")
        problem.append(f"# {missing_line(options.missing, marks)}")
    if isinstance(agents, int):
        network = f"agents = {agents}  # the rows are split among them, in file order"
    else:
        network = f"agents = {_list(agents)}" if agents else "# Each value of split_by is an agent."
    return _TEMPLATE.format(problem="\n".join(problem), agents=network)
