"""What the network's totals say of a model, beyond its coefficients."""

from dgdnet_protocol.base_model import Model
from dgdnet_protocol.settings import Count, NonNegative


class Statistics(Model):
    """For a loss of the residuals, the two deviances are the residual and the total sum of squares."""

    rows: Count
    weight: NonNegative  # of all rows together
    deviance: NonNegative
    null_deviance: NonNegative | None  # that of the intercept alone
    standard_errors: list[NonNegative] = []  # none where they would not be valid


class CrossValidation(Model):
    """`scores` has a row for each of the problem's candidates, and a column for each fold. None is a failed fit."""

    chosen: Count
    scores: list[list[NonNegative | None]]
