"""The methods, by name."""

from typing import Any

from dgdnet_optim.methods.admm import Admm
from dgdnet_optim.methods.base import Method
from dgdnet_optim.methods.dgd import Dgd
from dgdnet_optim.methods.extra import Extra
from dgdnet_optim.methods.gradient_tracking import GradientTracking
from dgdnet_optim.methods.nids import Nids
from dgdnet_optim.methods.push_diging import PushDiging

# In the order in which `auto` prefers them.
METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (
        Admm(),
        Nids(),
        Extra(),
        GradientTracking(),
        PushDiging(),
        Dgd(),
    )
}
