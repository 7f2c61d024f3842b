"""Which agents stand out from the rest by their data: it has stopped coming, or it fits badly."""

import statistics
from collections.abc import Mapping

from dgdnet_protocol.messages import DataSummary
from dgdnet_protocol.settings import Settings
from dgdnet_protocol.text import duration

# An agent stands out at so many times the median.
OLD_DATA, BAD_FIT = 10.0, 3.0
# Below this, residuals are rounding.
LEAST_RMSE = 1e-6


def sensor_warnings(summaries: Mapping[str, DataSummary], settings: Settings) -> dict[str, str]:
    usual_age_s, usual_rmse = (
        statistics.median_low(
            [value for each in summaries.values() if (value := getattr(each, key)) is not None] or [0]
        )
        for key in ("data_age_s", "rmse")
    )
    max_age_s, old_s = settings.problem.max_age, max(OLD_DATA * usual_age_s, settings.faults.timeout)
    warnings = {}
    for agent, data in summaries.items():
        age_s, rmse = data.data_age_s or 0.0, data.rmse or 0.0
        if data.trouble:
            warnings[agent] = data.trouble
        elif 0 < max_age_s < age_s:
            warnings[agent] = f"no new row for {duration(age_s)}, so none of its rows counts"
        elif age_s > old_s:
            warnings[agent] = f"no new row for {duration(age_s)}, and its old rows still count"
        elif rmse > max(BAD_FIT * usual_rmse, LEAST_RMSE):
            warnings[agent] = f"its residual is {rmse:.3g}, against a median of {usual_rmse:.3g}"
    return warnings
