"""The paper's claims (Sec. V and Remark 2), each with a test that is applied to a run's tables."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._maths.geometry import direction
from raysense._plate.objective import pairs

READINGS = ("map", "map-off-grid")
BENCHMARKS = ["map-untilted", "somp", "somp-untilted"]
_NEAR = 1.5  # "nearly attains", as a ratio of RMSEs
_NEAR_IN_MEDIAN = 1.2  # tighter, since outliers do not move a median

Finding = tuple[Iterable[bool], str]
"""The checks that a test made, and the figures behind them."""


@dataclass(frozen=True)
class Claim:
    source: str  # the bundled pipeline whose table is tested
    statement: str
    test: str
    measure: Callable[[pd.DataFrame], Finding]


def judge(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A verdict on each claim whose table is here, under both readings of the MAP rule.

    `verdict` takes the paper's method to be `map`, and `verdict_off_grid` to be `map-off-grid`.
    """
    rows = [
        (
            *(claim.source, claim.statement, claim.test),
            *(cell for name in READINGS for cell in _verdict(claim, tables[claim.source], name)),
        )
        for claim in CLAIMS
        if claim.source in tables
    ]
    judged = ["measured", "verdict", "measured_off_grid", "verdict_off_grid"]
    return pd.DataFrame(rows, columns=["source", "claim", "test", *judged])


def has_claims(pipeline: str) -> bool:
    return any(claim.source == pipeline for claim in CLAIMS)


def _verdict(claim: Claim, table: pd.DataFrame, reading: str) -> tuple[str, str]:
    """The figures, and whether all checks pass, some do, or none."""
    if "method" in table:
        if reading not in set(table["method"]):  # a run that is repeated from an older manifest
            return "", "not run"
        table = table[(table["method"] == reading) | ~table["method"].isin(READINGS)]
        table = table.assign(method=table["method"].replace(reading, "map"))
    checks, figures = claim.measure(table)
    passed = [bool(check) for check in checks]
    return figures, "holds" if all(passed) else "partly" if any(passed) else "does not hold"


def _curves(table: pd.DataFrame, x: str, metric: str = "aoa_rmse_deg") -> pd.DataFrame:
    return table.pivot(index=["scenario", x], columns="method", values=metric)


def _span(values: Iterable[float], unit: str = "×") -> str:
    numbers = np.asarray(values)
    low, high = f"{numbers.min():.3g}", f"{numbers.max():.3g}"
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit}"


def _by_site(values: pd.Series, unit: str = "×") -> str:
    return "; ".join(f"{site} {_span(part, unit)}" for site, part in values.groupby("scenario"))


def _reproduced(table: pd.DataFrame) -> Finding:
    means, stds = (
        [f"{angle}_{kind}_deg" for angle in ("zenith", "azimuth")] for kind in ("mean", "std")
    )
    ours = table.set_index("scenario")
    paper = table.filter(like="paper_").set_axis(table["scenario"])
    paper = paper.rename(columns=lambda name: name.removeprefix("paper_"))
    off = (ours[means] - paper[means].to_numpy()).abs().max(axis=1).groupby("scenario").max()
    ratio = np.exp(np.log(ours[stds] / paper[stds].to_numpy()).abs().max(axis=1))
    factor = ratio.groupby("scenario").max()
    skew = (ours["correlation"] - paper["correlation"].to_numpy()).abs().groupby("scenario").max()
    figures = (
        f"means off by {_by_site(off, '°')}; spreads by {_by_site(factor)}; "
        f"correlations by {_by_site(skew, '')}"
    )
    return [*(off <= 1.6), *(factor <= 1.5), *(skew <= 0.3)], figures


def _small_n(table: pd.DataFrame) -> Finding:
    held = _curves(table, "pairings", "pairing_held_rate").droplevel(0)["map"]
    figures = ", ".join(f"{held[n]:.2%} at N = {n}" for n in (1, 2, 10, 24))
    return [held[10] >= 0.99, held[10] >= 0.95], figures


def _tilt_helps_pairing(table: pd.DataFrame) -> Finding:
    rate = _curves(table, "pairings", "outlier_rate").droplevel(0).loc[1]
    figures = f"{rate['map']:.1%} tilted, {rate['map-untilted']:.1%} untilted"
    return [rate["map"] < rate["map-untilted"]], figures


def _beats_benchmarks(x: str, metric: str = "aoa_rmse_deg") -> Callable[[pd.DataFrame], Finding]:
    def measure(table: pd.DataFrame) -> Finding:
        rmse = _curves(table, x, metric)
        lead = rmse[BENCHMARKS].min(axis=1) / rmse["map"]
        return (
            lead > 1,
            f"best benchmark / map: {_span(lead)}; ahead at {sum(lead > 1)} of {len(lead)}",
        )

    return measure


def _near_single_path(x: str, least: float = -np.inf) -> Callable[[pd.DataFrame], Finding]:
    def measure(table: pd.DataFrame) -> Finding:
        curves = [_curves(table[table[x] >= least], x, f"aoa_{m}_deg") for m in ("rmse", "median")]
        rmse, median = (errors["map"] / errors["single-path"] for errors in curves)
        figures = f"map / single-path in RMSE: {_by_site(rmse)}. In the median: {_by_site(median)}"
        return [*(rmse <= _NEAR), *(median <= _NEAR_IN_MEDIAN)], figures

    return measure


def _somp_gains_little(table: pd.DataFrame) -> Finding:
    rmse = _curves(table, "spread_deg")
    gain = rmse["somp-untilted"] / rmse["somp"]
    return gain <= 1.25, f"untilted / tilted: {_span(gain)}"


def _advantage_fades(table: pd.DataFrame) -> Finding:
    rmse = _curves(table, "spread_deg")
    own, lead = rmse["map"].to_numpy(), (rmse[BENCHMARKS].min(axis=1) / rmse["map"]).to_numpy()
    figures = f"RMSE {own[0]:.3g}° to {own[-1]:.3g}°; lead {lead[0]:.3g}× to {lead[-1]:.3g}×"
    return [own[-1] > own[0], lead[-1] < lead[0]], figures


def _delay_follows_angle(table: pd.DataFrame) -> Finding:
    correlation = table["aoa_rmse_deg"].rank().corr(table["toa_rmse_ns"].rank())
    return [correlation >= 0.8, correlation >= 0.5], f"rank correlation {correlation:.2f}"


def _benchmarks_saturate(table: pd.DataFrame) -> Finding:
    rmse = _curves(table, "snr_db").droplevel(0)[BENCHMARKS]
    kept = rmse.loc[20] / rmse.loc[10]
    return kept >= 0.8, f"RMSE at 20 dB / at 10 dB: {_span(kept)}"


def _improves_with_snr(table: pd.DataFrame) -> Finding:
    rmse = _curves(table, "snr_db").droplevel(0)["map"]
    falls = rmse.diff().dropna() < 0
    return falls, (
        f"falls in {falls.sum()} of {len(falls)} steps; least, {rmse.min():.3g}°, at "
        f"{rmse.idxmin():g} dB; {rmse.iloc[-1]:.3g}° at {rmse.index[-1]:g} dB"
    )


def _bandwidth_is_no_cure(table: pd.DataFrame) -> Finding:
    rmse = _curves(table, "bandwidth_hz").droplevel(0)[BENCHMARKS]
    kept = rmse.iloc[-1] / rmse.loc[50e6]
    return kept >= 0.5, ", ".join(f"{method} {ratio:.2f}×" for method, ratio in kept.items())


def _clouds_separate(table: pd.DataFrame) -> Finding:
    def reversals(rows: pd.DataFrame, frame: str) -> float:
        wide = rows.pivot(index="realization", columns="path")
        heading = direction(
            *(np.radians(wide[f"{frame}{a}_deg"].to_numpy(float)) for a in ("zenith", "azimuth"))
        )
        i, j = pairs(heading.shape[1])
        gap = heading[:, i, ::2] - heading[:, j, ::2]
        return float((gap * gap.mean(axis=0) <= 0).any(axis=(1, 2)).mean())

    rates = {
        site: (reversals(rows, ""), reversals(rows, "plate_"))
        for site, rows in table.groupby("scenario")
    }
    figures = "; ".join(
        f"{site} {before:.1%} to {after:.1%}" for site, (before, after) in rates.items()
    )
    return [after <= before / 2 for before, after in rates.values()], figures


def _inha_delays_are_close(table: pd.DataFrame) -> Finding:
    delays = table.pivot(index=["scenario", "realization"], columns="path", values="delay_s")
    gaps = pd.Series(np.diff(np.sort(delays), axis=1).min(axis=1), delays.index)
    closest = 1e9 * gaps.groupby("scenario").median()
    return [closest["inha"] < closest["florence"]], _by_site(closest, " ns")


def _gap_larger_at_inha(table: pd.DataFrame) -> Finding:
    rmse = _curves(table[table["snr_db"] >= 10], "snr_db")
    gap = rmse["somp"] / rmse["map"]
    return gap["inha"] > gap["florence"], f"somp / map: {_by_site(gap)}"


def _benchmarks_fail_at_inha(table: pd.DataFrame) -> Finding:
    rows = table[(table["scenario"] == "inha") & (table["snr_db"] == 10)].set_index("method")
    rate = rows["outlier_rate"][BENCHMARKS]
    return rate >= 0.05, ", ".join(f"{method} {value:.2%}" for method, value in rate.items())


_NEAR_TEST = f"RMSE within {_NEAR}× and median within {_NEAR_IN_MEDIAN}× of single-path's"
_LOWEST = "map has the lowest RMSE"

CLAIMS = (
    Claim(
        "table1",
        "The sites give the priors of Table 1.",
        "Means within 1.6°, spreads within 1.5× and correlations within 0.3. The placements were "
        "fitted to this table.",
        _reproduced,
    ),
    Claim(
        "fig4",
        "A small N holds the right pairing (Remark 2).",
        "The true pairing is among the paper's N = 10 in 99% of trials (95% for partly)",
        _small_n,
    ),
    Claim(
        "fig4",
        "Tilting makes the priors more telling (Remark 2).",
        "Fewer outliers at N = 1 with the tilt than without",
        _tilt_helps_pairing,
    ),
    Claim(
        "fig5",
        "The method beats all benchmarks in AoA.",
        f"{_LOWEST} at each spread",
        _beats_benchmarks("spread_deg"),
    ),
    Claim(
        "fig5",
        "The method beats all benchmarks in ToA.",
        f"{_LOWEST} at each spread",
        _beats_benchmarks("spread_deg", "toa_rmse_ns"),
    ),
    Claim(
        "fig5",
        "It approaches the single-path bound.",
        f"{_NEAR_TEST} at each spread",
        _near_single_path("spread_deg"),
    ),
    Claim(
        "fig5",
        "SOMP gains only marginally from the tilt.",
        "The tilt lowers its RMSE by at most 1.25× at each spread",
        _somp_gains_little,
    ),
    Claim(
        "fig5",
        "Wider priors degrade the method and shrink its lead.",
        "RMSE higher and lead smaller at the widest spread than at the narrowest",
        _advantage_fades,
    ),
    Claim(
        "fig5",
        "Better angles give better delays.",
        "AoA and ToA RMSE have a rank correlation of 0.8 (0.5 for partly) over all points",
        _delay_follows_angle,
    ),
    Claim(
        "fig6",
        "The benchmarks saturate at high SNR.",
        "Each keeps 80% of its RMSE from 10 to 20 dB",
        _benchmarks_saturate,
    ),
    Claim(
        "fig6",
        "The method improves consistently with SNR.",
        "RMSE falls at each step",
        _improves_with_snr,
    ),
    Claim(
        "fig6",
        "It nearly attains the single-path bound beyond 10 dB.",
        f"{_NEAR_TEST} from 10 dB up",
        _near_single_path("snr_db", 10),
    ),
    Claim(
        "fig7",
        "The method beats the benchmarks at every bandwidth.",
        f"{_LOWEST} at each bandwidth",
        _beats_benchmarks("bandwidth_hz"),
    ),
    Claim(
        "fig7",
        "Bandwidth alone cannot resolve the paths.",
        "Each benchmark keeps half its RMSE from 50 MHz to the widest band",
        _bandwidth_is_no_cure,
    ),
    Claim(
        "fig8",
        "The tilt separates paths that overlapped.",
        "It halves the share of realisations with an order reversal",
        _clouds_separate,
    ),
    Claim(
        "fig8",
        "Inha's paths have more similar delays.",
        "The median gap between the two closest delays is smaller at Inha",
        _inha_delays_are_close,
    ),
    Claim(
        "fig9",
        "It nearly attains the single-path bound at both sites.",
        f"{_NEAR_TEST} from 10 dB up",
        _near_single_path("snr_db", 10),
    ),
    Claim(
        "fig9",
        "Its lead over tilted SOMP is larger at Inha.",
        "The ratio of RMSEs is larger at Inha at each SNR from 10 dB up",
        _gap_larger_at_inha,
    ),
    Claim(
        "fig9",
        "The benchmarks fail at Inha.",
        "Each has at least 5% outliers at 10 dB",
        _benchmarks_fail_at_inha,
    ),
)
