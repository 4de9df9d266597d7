"""Cut a formula's text at the operators that are outside all quotes and brackets."""

import re

from zoo.errors import InputError
from zoo.io.formulas.terms import QUOTED

COLUMN_NAME = r"`[^`]+`|[^\W\d][\w.]*"


def refusal(term: str, problem: str) -> InputError:
    """Return the error for a term. `problem` is the rest of a sentence that begins with the term."""
    return InputError(f"--formula: '{term}' {problem}")


def without_quotes(text: str) -> str:
    """Blank out names in backticks and strings, and keep every other character in its place."""
    return re.sub(QUOTED, lambda match: "_" * len(match[0]), text)


def outermost(text: str) -> str:
    """Blank out what is in quotes or brackets, and keep every other character in its place."""
    characters = []
    depth = 0
    for character in without_quotes(text):
        if character in "`'\"":
            raise refusal(text, f"has a {character} that is never closed.")
        if character in ")]":
            depth -= 1
        if depth < 0:
            raise refusal(text, f"has a {character} that was never opened.")
        characters.append("_" if depth else character)
        if character in "([":
            depth += 1
    if depth:
        raise refusal(text, "has a bracket that is never closed.")
    return "".join(characters)


def split_outermost(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside all quotes and brackets."""
    parts = []
    start = 0
    for piece in outermost(text).split(separator):
        parts.append(text[start : start + len(piece)].strip())
        start += len(piece) + len(separator)
    return parts


def summands_of(text: str) -> list[tuple[str, str]]:
    """Return each summand with its sign."""
    summands = []
    for part in split_outermost(text, "+"):
        added, *subtracted = split_outermost(part, "-")
        if added or not subtracted:
            summands.append(("+", added))
        summands += [("-", term) for term in subtracted]
    if not all(term for _, term in summands):
        raise refusal(text, "has a + or - with no term beside it.")
    return summands


def function_name(text: str) -> str | None:
    """Return the function's name if the text is one call, and "" if the text is all in brackets."""
    match = re.fullmatch(r"([\w.]*)\s*\(_*\)", outermost(text))
    return match[1] if match else None


def inside_brackets(call: str) -> str:
    """Return the text between a call's brackets."""
    return call[call.index("(") + 1 : -1].strip()
