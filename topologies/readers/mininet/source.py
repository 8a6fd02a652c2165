"""Compiles a Mininet script. Many date from Python 2, and are read as it read them."""

import ast
import re
import warnings
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from importlib.util import decode_source
from types import CodeType
from typing import Any

_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_FIXES = (
    "print except raise exec ne repr numliterals has_key dict xrange raw_input long unicode"
    " basestring imports map filter zip reduce tuple_params"
)


def compile_script(text: str, file: str, note: Callable[[str], None]) -> CodeType:
    """Raises the SyntaxError of the text as it stands if it is not Python 2 either."""
    try:
        return compile(text, file, "exec", dont_inherit=True)
    except SyntaxError as error:
        refusal = error
    spaced = _INDENT.sub(lambda indent: indent[0].expandtabs(8), text)
    try:
        code = compile(_with_strings_of(text, spaced), file, "exec", dont_inherit=True)
    except SyntaxError:
        if (modern := _from_python_2(spaced, file)) is None:
            raise refusal from None
        note(f"{file} is Python 2, and was translated; `/` keeps fractions, as in Python 3")
        return modern
    note(f"{file} mixes tabs and spaces; a tab counts to the next 8th column, as in Python 2")
    return code


def explained(error: SyntaxError) -> str:
    if isinstance(error, IndentationError):
        remedy = "indent it with spaces only (`expand -i -t 4` does, if its tabs stand for 4)"
    else:
        remedy = "if it is Python 2, convert it with 2to3"
    return f"{error.filename}:{error.lineno}: not Python 3: {error.msg}; {remedy}"


def compile_imports_alike(note: Callable[[str], None]) -> None:
    """For the rest of this process, so that a script's neighbours are read as it is."""
    strict = SourceFileLoader.source_to_code

    def source_to_code(self: Any, data: Any, path: Any, *more: Any, **options: Any) -> Any:
        try:
            return strict(self, data, path, *more, **options)
        except SyntaxError:
            self.set_data = lambda *_, **__: None  # a cached copy would be used with no note
            return compile_script(decode_source(data), str(path), note)

    SourceFileLoader.source_to_code = source_to_code  # type: ignore[method-assign]


def _with_strings_of(original: str, spaced: str) -> str:
    """Tabs that begin a line inside a string are data."""
    lines, originals = spaced.split("\n"), original.split("\n")
    for node in ast.walk(ast.parse(spaced)):
        if isinstance(node, ast.Constant) and node.end_lineno:
            lines[node.lineno : node.end_lineno] = originals[node.lineno : node.end_lineno]
    return "\n".join(lines)


def _from_python_2(text: str, file: str) -> CodeType | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            from lib2to3.pgen2.parse import ParseError
            from lib2to3.pgen2.tokenize import TokenError
            from lib2to3.refactor import RefactoringTool
    except ImportError:  # Python 3.13 has none
        return None
    tool = RefactoringTool([f"lib2to3.fixes.fix_{name}" for name in _FIXES.split()])
    tool.log_error = lambda *_, **__: None  # type: ignore[method-assign,assignment]
    try:
        tree = tool.refactor_string(text + "\n", file)
        return compile(str(tree), file, "exec", dont_inherit=True) if tree else None
    except (SyntaxError, ParseError, TokenError):
        return None
