"""Read the numbers that a PLUTO run sets in its C files, definitions.h and init.c."""

import ast
import math
import operator
import re
from collections.abc import Callable
from pathlib import Path

from .input_files import text_of
from .parameters import Parameters

# Src/pluto.h of PLUTO 4.3, without the prefix CONST_.
_CONSTANTS = {
    "amu": 1.66053886e-24,
    "au": 1.49597892e13,
    "c": 2.99792458e10,
    "G": 6.6726e-8,
    "kB": 1.3806505e-16,
    "ly": 0.9461e18,
    "mH": 1.6733e-24,
    "mp": 1.67262171e-24,
    "Mearth": 5.9736e27,
    "Msun": 2e33,
    "pc": 3.0856775807e18,
    "PI": math.pi,
    "Rearth": 6.378136e8,
    "Rsun": 6.96e10,
}
UNITS = ("UNIT_LENGTH", "UNIT_VELOCITY", "UNIT_DENSITY")
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {"sqrt": math.sqrt, "pow": math.pow}


class Sources:
    """A run's macros and assignments. `inputs` is the [Parameters] section of its pluto.ini."""

    def __init__(self, header: Path, inputs: Parameters) -> None:
        self._inputs, self._init = inputs, _without_comments(header.with_name("init.c"))
        pattern = r"^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t]+(\S.*?)\s*$"
        self.macros = dict(re.findall(pattern, _without_comments(header), re.MULTILINE))

    @property
    def is_relativistic(self) -> bool:
        """Whether the run's physics is RHD or RMHD."""
        return self.macros.get("PHYSICS", "").endswith(("RHD", "RMHD"))

    def units(self) -> list[float] | None:
        """Return the units of length, velocity and density in cgs, or None if one is unknown."""
        values = [self._value(name) for name in UNITS]
        return None if None in values else [value for value in values if value is not None]

    def defined(self, macro: str) -> float | None:
        """Return the value of a macro, if it is plain arithmetic."""
        return self._value(macro)

    def mentions(self, macro: str, variable: str) -> bool:
        """Return whether the header defines a macro, or init.c assigns to a variable."""
        return macro in self.macros or bool(re.search(rf"\b{variable}\s*=[^=]", self._init))

    def assigned(self, variable: str) -> float | None:
        """Return the value that init.c gives a global variable, if it is one plain number."""
        values = set(map(self._value, re.findall(rf"\b{variable}\s*=([^=;][^;]*);", self._init)))
        return values.pop() if len(values) == 1 else None

    def _value(self, expression: str) -> float | None:
        try:
            return self._evaluate(ast.parse(" ".join(expression.split()), mode="eval").body)
        except (SyntaxError, LookupError, ArithmeticError, ValueError, TypeError, RecursionError):
            return None

    def _evaluate(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return self._named(name)
            case ast.UnaryOp(op=ast.USub()):
                return -self._evaluate(node.operand)
            case ast.BinOp():
                sides = self._evaluate(node.left), self._evaluate(node.right)
                return _OPERATORS[type(node.op)](*sides)
            case ast.Call(func=ast.Name(id=name)):
                return _FUNCTIONS[name](*map(self._evaluate, node.args))
            case ast.Subscript(value=ast.Name(id="g_inputParam"), slice=ast.Name(id=name)):
                return self._inputs.number(name)
        raise ValueError("The expression is not plain arithmetic.")

    def _named(self, name: str) -> float:
        if name.startswith("CONST_"):
            return _CONSTANTS[name.removeprefix("CONST_")]
        # Src/pluto.h:410-421
        speed = "CONST_c" if self.is_relativistic else "1e5"
        defaults = dict(zip(UNITS, ("CONST_au", speed, "CONST_mp"), strict=True))
        return self._evaluate(ast.parse((defaults | self.macros)[name], mode="eval").body)


def _without_comments(path: Path) -> str:
    text = re.sub(r"\\\r?\n", " ", text_of(path))
    return re.sub(r"/\*.*?\*/|//[^\n]*", " ", text, flags=re.DOTALL)
