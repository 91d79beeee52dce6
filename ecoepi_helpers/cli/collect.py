"""Runs inside the kernel, in cells that `ecoepi run` adds: saves the figures shown, then the results."""

import base64
import gc
import json
import logging
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from ..basics.errors import InputError, SolverError


class Collector:
    """Saves each Matplotlib figure that `shell` displays from now on under `folder`."""

    DPI = 150

    def __init__(self, shell: Any, folder: str) -> None:
        self.shell = shell
        self.folder = Path(folder)
        self.figures: list[dict[str, str]] = []
        formatter = shell.display_formatter.mimebundle_formatter
        formatter.for_type_by_name("matplotlib.figure", "Figure", self._save_and_show)
        shell.events.register("post_run_cell", self._forget_figure)
        _speak_to_readers()
        # By default, Python spends a fifth of its importing time in looking for garbage.
        gc.set_threshold(100_000)

    def finish(self) -> None:
        """Write what the notebook's `scenario` and `claims` hold."""
        scenario, claims = self._variable("scenario"), self._variable("claims")
        record = {} if scenario is None else scenario.record()
        record |= {
            "claims": [] if claims is None else claims.record(),
            "findings": claims.findings().record() if hasattr(claims, "findings") else [],
            "figures": self.figures,
        }
        text = json.dumps(record, default=lambda value: value.tolist())
        (self.folder / "results.json").write_text(text, encoding="utf-8")

    def _variable(self, name: str) -> Any:
        # A user's own notebook may use either name for something else.
        value = self.shell.user_ns.get(name)
        is_ours = any(kind.__module__.startswith("ecoepi_helpers.") for kind in type(value).__mro__)
        return value if is_ours and hasattr(value, "record") else None

    def _forget_figure(self, outcome: Any) -> None:
        # IPython keeps each cell's value as Out[n] and _n, at some megabytes a figure.
        if any(kind.__module__ == "matplotlib.figure" for kind in type(outcome.result).__mro__):
            number = outcome.execution_count
            self.shell.user_ns["Out"].pop(number, None)
            for names in (self.shell.user_ns, self.shell.user_ns_hidden):
                names.pop(f"_{number}", None)
            gc.collect()

    def _save_and_show(self, figure: Any) -> tuple[dict[str, str], dict[str, Any]]:
        from matplotlib import rc_context

        title = figure.get_label() or figure.get_suptitle() or _first_title(figure)
        stem = f"figures/{len(self.figures) + 1:02d}_{_slug(title)}"
        (self.folder / "figures").mkdir(exist_ok=True)
        # Laying out is the slow part, so it is done once for both files.
        figure.draw_without_rendering()
        box = figure.get_tightbbox().padded(0.1)
        engine = figure.get_layout_engine()
        figure.set_layout_engine("none")
        try:
            figure.savefig(self.folder / f"{stem}.png", dpi=self.DPI, bbox_inches=box)
            # Without a date, the same figure gives the same file. Journals refuse Type 3 fonts.
            with rc_context({"pdf.fonttype": 42}):
                undated = {"CreationDate": None}
                figure.savefig(self.folder / f"{stem}.pdf", dpi=300, bbox_inches=box, metadata=undated)
        finally:
            figure.set_layout_engine(engine)
        self.figures.append({"title": title, "png": f"{stem}.png", "pdf": f"{stem}.pdf"})
        picture = base64.b64encode((self.folder / f"{stem}.png").read_bytes()).decode()
        details = {"width": round(box.width * figure.dpi), "alt": _describe(figure, title)}
        return {"image/png": picture}, {"image/png": details}


def _speak_to_readers() -> None:
    """Keep this computer's paths and fonts, and the helper's own lines of code, out of the report."""
    warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"
    warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
    for name in ("matplotlib.font_manager", "matplotlib.mathtext", "fontTools"):
        logging.getLogger(name).setLevel(logging.ERROR)
    for refusal in (InputError, SolverError):
        refusal._render_traceback_ = lambda error: [str(error)]  # type: ignore[union-attr]


def _first_title(figure: Any) -> str:
    return next((ax.get_title() for ax in figure.axes if ax.get_title()), "")


def _slug(title: str) -> str:
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode().lower()
    return "_".join(re.findall(r"[a-z0-9]+", plain))[:60].rstrip("_") or "figure"


def _describe(figure: Any, title: str) -> str:
    """The figure in words, for a reader who cannot see it."""
    views = [
        f"{ax.get_ylabel()} against {ax.get_xlabel()}"
        for ax in figure.axes
        if ax.get_xlabel() and ax.get_ylabel()
    ]
    return ". ".join([title.rstrip(".") or "Figure", *dict.fromkeys(views)]) + "."
