"""Claims about what is stable over a whole range of a parameter."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..analysis.bifurcations import bifurcations
from ..basics import formatting
from ..basics.errors import InputError
from ..model.model import Model
from .check import Basis, Check, check, every


def only_stable(
    model: Model, present: str | Iterable[str], ranges: Mapping[str, Any] | None = None, /, **named: Any
) -> Check:
    """Check that one equilibrium is stable, with these populations present, and no other, over some ranges.

    Each parameter is varied alone, as in `only_stable(model, "x y", K=(1, 3))`. The ends are left out.
    """
    if not (ranges := {**(ranges or {}), **named}):
        raise InputError("only_stable needs a parameter and its range, as in K=(1, 3).")
    names = present.replace(",", " ").split() if isinstance(present, str) else present
    wanted = tuple(model.states[i] for i in sorted(map(model.system.state_index, names)))
    checks = []
    for name, bounds in ranges.items():
        diagram = bifurcations(model, name, bounds)
        spans = diagram.stable_ranges()
        parts = (
            f"{formatting.number(a)} < {name} < {formatting.number(b)}: {words}" for a, b, words in spans
        )
        found = [[branch.present for branch in diagram.stable_at((a + b) / 2)] for a, b, _ in spans]
        basis: Basis = "exact" if diagram.complete else "numerical"
        checks.append(check(found == [[wanted]], f"Stable for {'; '.join(parts)}.", basis=basis))
    return every(checks)
