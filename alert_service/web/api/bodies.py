"""The base of every request body."""

from typing import Annotated

from fastapi import Path
from pydantic import BaseModel, ConfigDict

RowId = Annotated[int, Path(ge=0, lt=2**31)]


class Body(BaseModel):
    """A misspelt key is an error, and not a setting that silently stays as it was."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_max_length=4000)
