"""Prints each field and fixed value of each message, but for those that are marked with a feature.

It runs under any release.
"""

import typing

from pydantic import BaseModel

from dgdnet_protocol.codec import MODELS


def marked(field, kind):
    return [marker for marker in field.metadata if type(marker).__name__ == kind]


def entries(annotation, path, new_values=()):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            if not marked(field, "NewField"):
                yield f"{path}.{name}"
                values = [value for marker in marked(field, "NewValues") for value in marker.values]
                yield from entries(field.annotation, f"{path}.{name}", values)
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{path} = {value}" for value in typing.get_args(annotation) if value not in new_values)
    else:
        for each in typing.get_args(annotation):
            yield from entries(each, path, new_values)


for name, model in MODELS.items():
    if not marked(model.model_fields["type"], "NewValues"):
        print(*entries(model, name), sep="\n")
