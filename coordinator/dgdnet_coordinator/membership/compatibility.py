"""Compares the features that a run needs with those that its agents have, which may be of earlier releases."""

from typing import Any

from dgdnet_optim.methods import METHODS
from dgdnet_optim.methods.base import Method
from dgdnet_protocol.errors import InputError, lacks_feature
from dgdnet_protocol.ids import listed
from dgdnet_protocol.messages import MethodChoice
from dgdnet_protocol.negotiation import Features, feature_of_method, features_needed, features_of
from dgdnet_protocol.run_state import RunState
from dgdnet_protocol.schema import LocalSchema, SharedSchema
from dgdnet_protocol.settings import Settings


def check_spelling(agent: str, incarnation: str, own: LocalSchema, shared: SharedSchema) -> None:
    """An agent without the feature would take a label that it spells in another way for the negative one."""
    if "categories" not in features_of(incarnation) and not set(own.labels) <= set(shared.labels):
        raise InputError(lacks_feature(f"agent {agent}", "categories", "its spelling of the labels"))


class Compatibility:
    def __init__(self, settings: Settings, state: RunState, own_method: Method[Any] | None) -> None:
        self._state, self._own_method = state, own_method
        self._needed_by_settings = features_needed(settings.for_agents())
        if state.has_started:
            self._needed = self._needed_with(state.shared_schema, state.method_choice)
        else:
            self._needed = self._needed_by_settings | self._needed_by_method(settings.method.name)

    def _needed_with(self, schema: SharedSchema, choice: MethodChoice) -> dict[str, str]:
        of_the_start = features_needed(schema) | features_needed(choice) | self._needed_by_method(choice.method)
        return of_the_start | self._needed_by_settings

    def _needed_by_method(self, name: str) -> dict[str, str]:
        is_built_in = self._own_method is None or self._own_method.name != name
        feature = feature_of_method(name) if is_built_in else None
        return {feature: f"the method {name}"} if feature else {}

    def require_of_members(self, schema: SharedSchema, choice: MethodChoice) -> None:
        """Add what the data and the chosen method need. Raises if an admitted agent is too old for that."""
        self._needed = self._needed_with(schema, choice)
        for agent, registration in self._state.seats.items():
            if objection := self.objection(agent, registration.incarnation):
                raise InputError(objection)
            check_spelling(agent, registration.incarnation, self._state.holdings[agent], schema)

    def objection(self, agent: str, incarnation: str) -> str | None:
        """Why this process cannot take part, or None if it can."""
        for feature, use in self._needed.items():
            if feature not in features_of(incarnation):
                return lacks_feature(f"agent {agent}", feature, use)
        return None

    def common_features(self) -> Features:
        """Those of every registered agent that is not too old for the run. One that is lost may be heard again."""
        needed = frozenset(self._needed)
        each_has = (features_of(each.incarnation) for each in self._state.seats.values())
        sufficient = [features for features in each_has if features >= needed]
        return frozenset.intersection(*sufficient) if sufficient else needed

    def unavailable_methods(self) -> dict[str, str]:
        """The built-in methods that some agent is too old for, each with that reason."""
        registrations, unavailable = self._state.seats, {}
        for name in METHODS:
            if feature := feature_of_method(name):
                older = [agent for agent, each in registrations.items() if feature not in features_of(each.incarnation)]
                if older:
                    unavailable[name] = f"is not in the dgdnet of agent {listed(older)}"
        return unavailable
