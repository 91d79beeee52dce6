"""The `ecoepi run` command that repeats a scenario."""

from typing import Any

from sympy import Symbol
from sympy.printing.str import StrPrinter

from ...analysis.scenario import Scenario

ANY_MODEL = "06"


class _EquationPrinter(StrPrinter):
    def _print_Exp1(self, _: Any) -> str:
        # In an equation, E is an ordinary name.
        return "exp(1)"

    def _print_MinMaxBase(self, choice: Any) -> str:
        return f"{type(choice).__name__.lower()}({self.stringify(choice.args, ', ')})"

    def _print_Piecewise(self, choice: Any) -> str:
        *cases, (last, _) = choice.args
        opening = "".join(f"if({self._print(when)}, {self._print(value)}, " for value, when in cases)
        return f"{opening}{self._print(last)}{')' * len(cases)}"

    def _print_Relational(self, test: Any) -> str:
        return f"{self._print(test.lhs)} {test.rel_op} {self._print(test.rhs)}"

    def _print_And(self, test: Any) -> str:
        return f"({self.stringify(test.args, f' {type(test).__name__.lower()} ')})"

    _print_Or = _print_And

    def _print_Not(self, test: Any) -> str:
        return f"(not {self._print(test.args[0])})"

    def _print_ITE(self, test: Any) -> str:
        return str(self._print(test.to_nnf(simplify=False)))


def typed(value: float) -> str:
    """The shortest text that is read back as exactly `value`."""
    return repr(value).removesuffix(".0")


def command(scenario: Scenario, notebook: str | None) -> str:
    """A command line, quoted alike for sh, PowerShell and cmd.

    It gives every value, since the notebook on screen may have been edited. With no `notebook` it gives
    the equations too, to the notebook that takes any model.
    """
    values = {name: typed(value) for name, value in scenario.model.free_parameters.items()}
    if notebook in (None, ANY_MODEL):
        time = {scenario.model.system.time_symbol: Symbol("t")}
        text = _EquationPrinter().doprint
        rates = {name: f"'{text(rate.xreplace(time))}'" for name, rate in scenario.model.equations.items()}
        notebook, values = ANY_MODEL, {"equations": _mapping(rates), "parameters": _mapping(values)}
    values["start"] = f'"[{", ".join(map(typed, scenario.start.values()))}]"'
    values["t_end"] = typed(scenario.t_end)
    return " ".join([f"ecoepi run {notebook} --quick", *(f"-p {k} {v}" for k, v in values.items())])


def _mapping(values: dict[str, str]) -> str:
    return '"{' + ", ".join(f"{name}: {value}" for name, value in values.items()) + '}"'
