"""The command `demo`: the main job, end to end, on real data."""

from pathlib import Path

from . import flags as f
from .command import Flag, command, iz
from .console import remark, show
from .files import check_output, check_picture, check_result_path
from .zoo.runtime.writing import make_folder, replacing

_ITEMS = ["N1", "N2", "N3", "N4", "N5"]
_METHODS = ("fiducial", "nuts", "ml")


@command(
    out=Flag("The folder for results and report.", Path, default=Path("demo-output")),
    seed=f.SEED._replace(default=1),
    draws=Flag("Draws a chain.", int, default=1000),
    progress=f.PROGRESS,
)
def demo(out: Path, seed: int, draws: int, progress: bool | None = None) -> None:
    """Fit five real questionnaire items by three methods, and compare them."""
    import pandas as pd

    from .posteriors.plots.intervals import plot_intervals

    model = iz.Graded(iz.datasets.bfi()[_ITEMS])
    paths = {method: out / f"{method}.nc" for method in _METHODS}
    picture, page = out / "intervals.png", out / "report.html"
    make_folder(out)
    for path in paths.values():
        check_result_path(path)
    check_picture(picture)
    check_output(page)

    print("Five neuroticism items of the bfi (Revelle, Wilt and Rosenthal, 2010)")
    print(model.data)
    fits = {}
    for method, path in paths.items():
        remark(
            f"Fitting by {method}. A method's first run compiles it, which takes up to a minute."
        )
        fits[method] = iz.fit(model, method, seed=seed, draws=draws, progress=progress)
        iz.save(fits[method], path, log_likelihood=False)

    tables = {method: iz.summary(result) for method, result in fits.items()}
    print("\nSlopes and their 95% intervals")
    interval = "{estimate:6.2f} [{lower:5.2f}, {upper:5.2f}]".format_map
    slopes = {m: t[t["variable"] == "slope"].set_index("item") for m, t in tables.items()}
    show(pd.DataFrame({method: rows.apply(interval, axis=1) for method, rows in slopes.items()}))
    print("\nPrediction of a person left out (PSIS-LOO), best first")
    ranking = iz.compare(fits, progress=progress)
    show(ranking[["elpd", "se", "p", "elpd_diff", "dse", "max_pareto_k", "warning"]])

    wanted = ["slope", "loading", "difficulty"]
    shown = {m: pd.concat([t[t["variable"] == name] for name in wanted]) for m, t in tables.items()}
    figure = plot_intervals(shown, "bfi neuroticism items: estimates and 95% intervals")
    with replacing(picture) as temporary:
        figure.savefig(temporary)
    title = "Five neuroticism items of the bfi, fitted three ways"
    iz.report(fits, page, title=title, progress=progress)
    print(f"\nSaved {', '.join(path.name for path in (*paths.values(), picture))} in {out}")
    print(f"Open {page} for the full report.")
