"""The tables that describe a site: its scene, receiver, transmitters and paths."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.settings import Settings

Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Length = Annotated[float, Field(ge=0, le=1e6)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class MaterialSettings(Settings):
    """A material's own constants, by Sionna's names; or an ITU material with some of them."""

    itu: str | None = None
    relative_permittivity: float | None = Field(None, ge=1, le=1e6)
    conductivity: float | None = Field(None, ge=0, le=1e9)  # S/m
    thickness: float | None = Field(None, gt=0, le=1e3)  # m
    scattering_coefficient: float | None = Field(None, ge=0, le=1)
    xpd_coefficient: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.itu and self.relative_permittivity:
            raise ValueError("give either itu or relative_permittivity")
        if self.conductivity is not None and not self.relative_permittivity:
            raise ValueError("conductivity needs relative_permittivity beside it")
        return self


def _material(choice: Any) -> str | MaterialSettings:
    if isinstance(choice, str | MaterialSettings):
        return choice
    if not isinstance(choice, Mapping):
        raise ValueError("give an ITU material's name, or a table of constants")
    try:
        return MaterialSettings.parse(choice, "")
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


class SceneSettings(Settings):
    source: str = Field(min_length=1)
    up: Literal["z", "y"] | None = None
    ground: bool | None = None
    ground_level_m: Metres | None = None
    materials: dict[str, Annotated[str | MaterialSettings, BeforeValidator(_material)]] = Field(
        default_factory=dict
    )
    origin_lat_lon_deg: tuple[Latitude, Longitude] | None = None
    default_height_m: float = Field(10, gt=0, le=1000)
    level_height_m: float = Field(3, gt=0, le=100)
    height_field: str | None = Field(None, min_length=1)
    height_unit: Literal["m", "ft", "levels"] = "m"


class Receiver(Settings):
    position_m: tuple[Metres, Metres, Metres] | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    height_m: Metres | None = None
    facing_deg: float = Field(ge=-720, le=720)
    pitch_deg: float = Field(0, ge=-90, le=90)
    roll_deg: float = Field(0, ge=-180, le=180)
    indoor: bool = False

    _RIVALS = (("position_m",), ("latitude_deg", "longitude_deg", "height_m"))

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        given = [v is not None for v in (self.latitude_deg, self.longitude_deg, self.height_m)]
        if given != [self.position_m is None] * 3:
            raise ValueError("give either position_m, or latitude_deg, longitude_deg and height_m")
        return self


class Region(Settings):
    """Where transmitters stand: a box or a polygon, between two heights."""

    center_m: tuple[Metres, Metres] | None = None
    size_m: tuple[Length, Length] | None = None
    rotation_deg: float = Field(0, ge=-720, le=720)
    polygon_m: tuple[tuple[Metres, Metres], ...] | None = Field(None, min_length=3)
    height_m: tuple[Metres, Metres]
    above_ground: bool = False  # whether the heights are from the ground beneath, and not z

    _RIVALS = (("center_m", "size_m", "rotation_deg"), ("polygon_m",))

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        box = [self.center_m is not None, self.size_m is not None]
        if box != [self.polygon_m is None] * 2 or (self.polygon_m and self.rotation_deg):
            raise ValueError("give either center_m and size_m (with rotation_deg), or polygon_m")
        if self.height_m[0] > self.height_m[1]:
            raise ValueError("height_m runs from high to low. Put the lower height first")
        if self.polygon_m:
            from shapely import Polygon

            if not Polygon(self.polygon_m).is_valid:
                raise ValueError("polygon_m crosses itself or has no area. List corners in order")
        return self


class PathSettings(Settings):
    count: int | None = Field(None, ge=1, le=limits.PATHS)
    walls: tuple[str, ...] | None = Field(None, min_length=1, max_length=limits.PATHS)
    direct: bool = False  # whether the direct path is one of the `count`
    bounces: int = Field(1, ge=1, le=2)  # the most that the others may have

    _RIVALS = (("count", "direct", "bounces"), ("walls",))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.walls and len(set(self.walls)) < len(self.walls):
            raise ValueError("walls names a wall twice. Name each once")
        if self.walls and (self.direct or self.bounces > 1):
            raise ValueError(
                "beside walls, name paths as 'direct' or 'a > b'. Drop direct, bounces"
            )
        if self.walls and self.count not in (None, len(self.walls)):
            raise ValueError(f"count is {self.count} but walls names {len(self.walls)}. Drop count")
        return self

    @property
    def wanted(self) -> int:
        return len(self.walls) if self.walls else self.count or 3
