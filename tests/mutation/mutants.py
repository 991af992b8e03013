"""The mutants of a source file, made by mutmut's operators and two of our own.

mutmut's own command passes over decorated functions, which numba's kernels and properties are, and
over the constants of a module. So only its operators are used.
"""

import ast
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import libcst as cst
import libcst.matchers as match
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

EMPTY = match.SimpleString('""') | match.SimpleString('b""')
FALSY = EMPTY | match.Name("None") | match.Name("False")
LIMIT = match.Call(match.Name("min") | match.Name("max"), [match.Arg(keyword=None, star="")] * 2)
STORE = match.Assign([match.AssignTarget(match.Attribute() | match.Subscript())])
EFFECT = match.Expr(match.Call()) | match.AugAssign() | match.Del() | STORE


class Mutant(NamedTuple):
    name: str  # `function: a line with [-old-]{+new+} in it`, which other edits leave as it is.
    line: int
    source: str


def mutants_of(source: str) -> Iterator[Mutant]:
    wrapper = MetadataWrapper(cst.parse_module(source))
    places = wrapper.resolve(WhitespaceInclusivePositionProvider)
    lines, plain = source.splitlines(keepends=True), _plain(source)
    seen, names = {plain}, Counter[str]()
    for scope, node in _walk(wrapper.module, ()):
        for changed in _changes(node):
            start, end = places[node].start, places[node].end
            before = "".join(lines[: start.line - 1]) + lines[start.line - 1][: start.column]
            after = "".join(lines[end.line - 1 :])[end.column :]
            mutated = _plain(before + wrapper.module.code_for_node(changed) + after)
            if mutated not in seen:
                seen.add(mutated)
                name = f"{'.'.join(scope) or 'module'}: {_difference(plain, mutated)}"
                names[name] += 1
                yield Mutant(name + f" ({names[name]})" * (names[name] > 1), start.line, mutated)


def _walk(
    node: cst.CSTNode, scope: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], cst.CSTNode]]:
    if isinstance(node, cst.ClassDef | cst.FunctionDef):
        scope = (*scope, node.name.value)
    if not isinstance(node, cst.Annotation | cst.Decorator | cst.FormattedString):
        yield scope, node
        for child in node.children:
            yield from _walk(child, scope)


def _changes(node: cst.CSTNode) -> Iterator[cst.CSTNode]:
    for kind, name, operator in mutation_operators:
        # Wording is free, but an empty string means that nothing is wrong.
        wording = name.startswith("string") and not match.matches(node, EMPTY)
        as_falsy = name == "assignment" and match.matches(getattr(node, "value", node), FALSY)
        if isinstance(node, kind) and not (wording or as_falsy):
            yield from operator(node)
    if match.matches(node, LIMIT):
        for argument in node.args:
            yield argument.value.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()])
    if match.matches(node, EFFECT):
        yield cst.Pass()


def _plain(source: str) -> str:
    """Without comments, and with each statement on one line."""
    return ast.unparse(ast.parse(source))


def _difference(plain: str, mutated: str) -> str:
    pairs = zip(plain.splitlines(), mutated.splitlines(), strict=False)
    lines = next(pair for pair in pairs if pair[0] != pair[1])
    old, new = (re.findall(r"[\w.]+|[<>=!]+|.", line.strip()) for line in lines)
    head = len(os.path.commonprefix([old, new]))
    tail = len(os.path.commonprefix([old[head:][::-1], new[head:][::-1]]))
    gone, come = ("".join(words[head : len(words) - tail]) for words in (old, new))
    return f"{''.join(old[:head])}[-{gone}-]{{+{come}+}}{''.join(old[len(old) - tail :])}"
