"""The variables that a script or one call of a function can see."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .syntax import Function
from .values import Stored, Unknown


@dataclass(eq=False)
class Scope:
    shared: dict[str, Stored]
    """The global variables of all scopes."""
    functions: Mapping[str, Function] = field(default_factory=dict)
    """Those of its file."""
    variables: dict[str, Stored] = field(default_factory=dict)
    declared_global: set[str] = field(default_factory=set)
    doubt: str = ""
    """Why a name that is not here might be a variable all the same."""
    caller: "Scope | None" = None

    def _home(self, name: str) -> dict[str, Stored]:
        return self.shared if name in self.declared_global else self.variables

    def get(self, name: str) -> Stored | None:
        return self._home(name).get(name)

    def set(self, name: str, value: Stored) -> None:
        self._home(name)[name] = value

    def doubt_all(self, doubt: str) -> None:
        """Global variables are left to the host."""
        self.variables.update(dict.fromkeys(self.variables, Unknown(doubt)))
        self.doubt = doubt
