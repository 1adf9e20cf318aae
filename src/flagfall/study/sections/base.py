"""The base class of the study file's sections."""

from pydantic import BaseModel, ConfigDict

MAX_NESTING = 32
"""The deepest nesting allowed in a study file, a JSON record or the raw folder."""


class Section(BaseModel):
    """Frozen settings that refuse unknown keys. A field's docstring is its comment in the file and in the docs."""

    model_config = ConfigDict(
        defer_build=True,
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        populate_by_name=True,
        allow_inf_nan=False,
    )
