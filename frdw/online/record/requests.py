"""What the page may ask for."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter


class _Request(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid", frozen=True)


class Ping(_Request):
    """Answered at once with this computer's LSL clock, from which the page dates its cues."""

    do: Literal["ping"]
    sent: float


class Step(_Request):
    do: Literal["step"]
    step: Annotated[int, Field(ge=1, le=4)]


class Rename(_Request):
    """To take another channel's name is to swap the two."""

    do: Literal["rename"]
    channel: Annotated[int, Field(ge=0)]
    name: str


class Tick(_Request):
    do: Literal["tick"]
    channel: Annotated[int, Field(ge=0)]
    used: bool


class Include(_Request):
    do: Literal["include"]
    run: int
    included: bool


class Start(_Request):
    do: Literal["calibrate", "use"]
    n_each: int
    classes: list[str] = []


class Shown(_Request):
    do: Literal["shown"]
    serial: int
    time: float  # on this computer's LSL clock


class Ended(_Request):
    do: Literal["ended"]
    serial: int


class Button(_Request):
    do: Literal["pause", "resume", "finish", "train"]


Request = Ping | Step | Rename | Tick | Include | Start | Shown | Ended | Button
parse = TypeAdapter[Request](Annotated[Request, Field(discriminator="do")]).validate_json
