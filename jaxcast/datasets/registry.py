"""The registry of public data sets, each with its usual horizon and protocol."""

import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jaxcast.data.panel import Panel
from jaxcast.data.splits import Protocol
from jaxcast.datasets import loaders
from jaxcast.datasets.download import Remote, Unavailable, locate
from jaxcast.datasets.simulated import simulate
from jaxcast.errors import InputError

__all__ = ["Dataset", "Unavailable", "load", "names"]


class Dataset(NamedTuple):
    """A panel, and how it is usually forecast."""

    name: str
    panel: Panel
    horizon: int
    protocol: Protocol


class _Source(NamedTuple):
    loader: Callable[..., Panel]  # takes a path for each remote
    remotes: tuple[Remote, ...]
    series: int  # a download must hold this many
    horizon: int
    protocol: Protocol = Protocol("tail", (1, 1), "original", "wape")


_GITHUB = "https://raw.githubusercontent.com"
_WIKI = f"{_GITHUB}/rakshitha123/Localised_Ensembles/2cf47e857a/datasets/Kaggle%20Web%20Traffic"
_CHECKSUMS = {
    "ETTh1": "sha256:f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066",
    "ETTh2": "sha256:a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b",
    "ETTm1": "sha256:6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e",
    "ETTm2": "sha256:db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd",
    "cif_2016": "sha256:e0a7d93d6fb66dd2bb3ceb23bec73c2f39fe9cec909b4599ca35fef22b8d8f59",
    "tourism_monthly": "sha256:6e434ad8a0ef6acb55ebee0e1d1ffe22707ea4e62c05e091326267f3a5b4a93c",
    "solar_10_minutes": "sha256:63ec43cefc45d87af17f06255daad8343cc2593d3572e4d7178d791ab9387390",
    "traffic_hourly": "sha256:3db12ba866a9c9d3c8109b7b6d189a990c38d0e5002fa2617022157358d08299",
    "METR-LA": "md5:d3adaa79856bf610f25558fc242c7190",
    "PEMS-BAY": "md5:c8dea58987a5882e946217c22fdb8256",
}
_EXCHANGE = Remote(
    f"{_GITHUB}/laiguokun/multivariate-time-series-data/master/exchange_rate/exchange_rate.txt.gz",
    "sha256:6a4fbb561dcdee43f071a83badbeec9223a335552278348656738b556f1c2e9d",
)
_WIKI_TRAIN = Remote(
    f"{_WIKI}/kaggle_web_traffic_dataset.txt",
    "sha256:a75b063aaea05df69727ef4b63466ee31a6c68cfe94d8092532e8bf3780c3cfa",
)
_WIKI_TEST = Remote(
    f"{_WIKI}/kaggle_web_traffic_results.txt",
    "sha256:004682daa49333648e974ccb4945a7a6c8bfdea844bdfcbbea14e00fbf72f87a",
)
_DEMAND = Remote(
    f"{_GITHUB}/cmartigonz/forecastin_energy_time_series/"
    "96291ade0dc0d1bf4974d70ee276fd1fe281fd34/Demanda_2015.csv",
    "sha256:33c9cf8bfe27c8ba00d38eb13a019fe9ab5aac6364f69e8dfbb0fcaf205e1a4e",
)


def _ett_protocol(per_hour: int) -> Protocol:
    """The usual split of the ETT sets: 12, 4 and 4 months of 30 days train, validate and test."""
    return Protocol("rows", tuple(per_hour * rows for rows in (8640, 11520, 14400)), "scaled", "mae")


def _ett(name: str, per_hour: int) -> _Source:
    remote = Remote(f"{_GITHUB}/zhouhaoyi/ETDataset/main/ETT-small/{name}.csv", _CHECKSUMS[name])
    return _Source(partial(loaders.ett, season=24 * per_hour), (remote,), 1, 24, _ett_protocol(per_hour))


def _monash(record: int, stem: str, series: int, horizon: int, suffix: str = "") -> _Source:
    url = f"https://zenodo.org/record/{record}/files/{stem}_dataset{suffix}.zip"
    loader = partial(loaders.monash, horizon=horizon if stem == "cif_2016" else None)
    return _Source(loader, (Remote(url, _CHECKSUMS.get(stem)),), series, horizon)


def _roads(name: str, series: int) -> _Source:
    remote = Remote(f"https://zenodo.org/records/5146275/files/{name}.csv", _CHECKSUMS[name])
    return _Source(loaders.road_speeds, (remote,), series, 12)


_REGISTRY = {
    "ETTh1": _ett("ETTh1", 1),
    "ETTh2": _ett("ETTh2", 1),
    "ETTm1": _ett("ETTm1", 4),
    "ETTm2": _ett("ETTm2", 4),
    "CIF16o12": _monash(4656042, "cif_2016", 57, 12),
    "CIF16o6": _monash(4656042, "cif_2016", 15, 6),
    "M3": _monash(4656298, "m3_monthly", 1428, 18),
    "M4": _monash(4656480, "m4_monthly", 48_000, 18),
    "Tourism": _monash(4656096, "tourism_monthly", 366, 24),
    "NN5": _monash(4656117, "nn5_daily", 111, 56, "_without_missing_values"),
    "ExchangeRate": _Source(loaders.exchange_rate, (_EXCHANGE,), 8, 6),
    "WikiWebTraffic": _Source(loaders.web_traffic, (_WIKI_TRAIN, _WIKI_TEST), 997, 59),
    "Demand": _Source(loaders.demand, (_DEMAND,), 72, 144, Protocol("series", (6,), "original", "wape")),
    "SolarEnergy": _monash(4656144, "solar_10_minutes", 137, 6),
    "Traffic": _monash(4656132, "traffic_hourly", 862, 24),
    "METR-LA": _roads("METR-LA", 207),
    "PEMS-BAY": _roads("PEMS-BAY", 325),
    "simulated": _Source(simulate, (), 1, 24, _ett_protocol(1)),
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_REGISTRY)


def load(name: str, data_dir: str | Path | None = None) -> Dataset:
    """Load a data set from `data_dir` or `JAXCAST_DATA`, else from the cache, else by download.

    Raises `Unavailable` if none of these has it.
    """
    known = next((known for known in _REGISTRY if known.lower() == name.lower()), None)
    if known is None:
        raise InputError(f"data set {name!r} is unknown. Use one of {', '.join(_REGISTRY)}.")
    entry = _REGISTRY[known]
    paths = locate(known, entry.remotes, data_dir, partial(_check_download, entry))
    try:
        return Dataset(known, _parse(entry, paths), entry.horizon, entry.protocol)
    except InputError as error:
        raise InputError(
            f"{' with '.join(map(str, paths))} is not the data set {known} ({error}). "
            f"Replace it with {' and '.join(remote.url for remote in entry.remotes)}."
        ) from error


def _parse(entry: _Source, paths: list[Path]) -> Panel:
    try:
        panel = entry.loader(*paths)
    except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{type(error).__name__}: {str(error)[:200]}") from error
    if not len(panel.values):
        raise InputError("it holds no series")
    return panel


def _check_download(entry: _Source, paths: list[Path]) -> None:
    try:
        series = len(_parse(entry, paths).ids)
        if series != entry.series:
            raise InputError(f"{series} series, not {entry.series}")
    except InputError as error:
        raise InputError(f"the download was discarded as damaged ({error})") from error
