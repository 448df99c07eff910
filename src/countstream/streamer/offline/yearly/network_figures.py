"""The network's figures. Each is made of stations that can be compared, so that none that comes or goes moves it."""

from typing import NamedTuple

import polars as pl

from countstream.streamer.offline.yearly.growth import FEWEST_MONTHS

# A month is suspect if over half of its counted hours are. Its fills follow those counts, and so do not redeem it.
IS_SUSPECT = pl.col("suspect_share") > (1 - pl.col("imputed_share")) / 2
NEARLY_AS_LONG = 0.75  # This is a share of the days of the year that has the most.


class NetworkGrowth(NamedTuple):
    stations: int
    rate: float


def whole_stations(table: pl.DataFrame, annual: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows of each station's total, or of its only category."""
    alone = annual.filter(pl.col("category").n_unique().over("station") == 1)["station"].unique().implode()
    return table.filter(pl.col("category").is_null() | pl.col("station").is_in(alone))


def main_year(annual: pl.DataFrame) -> int:
    """Give the latest year in which half the stations have an AADT, or else the latest that is not much cut short."""
    years = annual.group_by("year").agg(with_aadt=pl.col("aadt").is_not_null().mean(), days=pl.col("days").median())
    sound = years.filter(pl.col("with_aadt") >= 0.5)
    sound = sound if sound.height else years.filter(pl.col("days") >= NEARLY_AS_LONG * pl.col("days").max())
    return int(max(sound["year"]))


def compared_months(monthly: pl.DataFrame) -> pl.DataFrame:
    """Give the months that make up the stations' growth, with their volumes `current` and `previous`, and `suspect`."""
    before = monthly.select("station", "month", year=pl.col("year") + 1, suspect_before=IS_SUSPECT)
    length = pl.date("year", "month", 1).dt.month_end().dt.day()
    return (
        monthly.drop_nulls("compared_mean")
        .filter(pl.len().over("station", "year") >= FEWEST_MONTHS)
        .join(before, ["station", "year", "month"], maintain_order="left")
        .select(
            "station",
            "year",
            "month",
            current=length * pl.col("compared_mean"),
            previous=length * pl.col("previous_mean"),
            suspect=IS_SUSPECT | pl.col("suspect_before"),
        )
    )


def network_growth(compared: pl.DataFrame) -> NetworkGrowth | None:
    """Give the change in the traffic of these stations and months, all added up."""
    if not (previous := compared["previous"].sum()):
        return None
    return NetworkGrowth(compared["station"].n_unique(), float(compared["current"].sum()) / float(previous) - 1)


def growth_without_suspect_months(compared: pl.DataFrame) -> pl.DataFrame:
    """Give the `rate` of each station and year that has suspect months. It is null if too few others are left."""
    current, previous = (pl.col(name).filter(~pl.col("suspect")) for name in ("current", "previous"))
    is_enough = (current.len() >= FEWEST_MONTHS) & (previous.sum() > 0)
    return (
        compared.filter(pl.col("suspect").any().over("station", "year"))
        .group_by("station", "year")
        .agg(rate=pl.when(is_enough).then(current.sum() / previous.sum() - 1))
    )


def weightiest_station(compared: pl.DataFrame) -> tuple[str, float] | None:
    """Give the station that moves the growth of three or more the most, and their growth without it."""
    own = compared.group_by("station").agg(pl.sum("current", "previous")).sort("station")
    current, previous = pl.col("current"), pl.col("previous")
    without = (current.sum() - current) / (previous.sum() - previous)
    moves = own.select("station", rate=without - 1, by=(without - current.sum() / previous.sum()).abs())
    if (moves := moves.filter(pl.col("by").is_finite())).height < 3:
        return None
    station, rate, _ = moves.sort("by", maintain_order=True).row(-1)
    return station, rate


def common_means(table: pl.DataFrame, levels: list[str], value: str) -> pl.DataFrame:
    """Give the mean over the `stations` that have every level, such as a month, that half of all stations have."""
    table = table.drop_nulls(value).filter(2 * pl.len().over(levels) >= pl.col("station").n_unique())
    table = table.filter(pl.len().over("station") == pl.struct(levels).n_unique())
    return table.group_by(levels).agg(pl.mean(value), stations=pl.len()).sort(levels)
