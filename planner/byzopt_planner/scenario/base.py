"""What all tables of a scenario share. Their docstrings are the scenario reference."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from byzopt_planner.scenario.values import Kind


class Keys(BaseModel):
    """A table of a scenario."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class PluginTable(Keys):
    """A table whose undeclared keys go to a plugin."""

    model_config = ConfigDict(extra="allow")

    kind: Kind

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model_extra or {}
