"""The kinds of table that a scenario is built from, and the wording of their errors."""

import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from cluttercast.errors import InputError

_WORDING = {
    "finite_number": "must be a finite number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_from_float": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "model_type": "must be a table of keys",
    "string_type": "must be text",
    "tuple_type": "must be a list",
    "greater_than": "must be above {gt:,.12g}",
    "greater_than_equal": "must be at least {ge:,.12g}",
    "less_than": "must be below {lt:,.12g}",
    "less_than_equal": "must be at most {le:,.12g}",
    "literal_error": "must be {expected}",
    "too_long": "has more entries than the limit of {max_length:,}",
    "too_short": "needs at least {min_length} entries",
    "string_too_long": "is longer than the limit of {max_length} characters",
}


def whole_characters(text: str) -> str:
    """JSON and a command line can carry half of a surrogate pair, which pydantic cannot."""
    return text.encode(errors="backslashreplace").decode()


def fault(key: str, text: str) -> PydanticCustomError:
    """An error about `key`, which is named from the table being validated."""
    return PydanticCustomError(
        "fault", "{text}", {"key": whole_characters(key), "text": whole_characters(text)}
    )


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` most likely stands for."""
    names = list(known)
    close = get_close_matches(word, names, n=1) or [name for name in names if name.startswith(f"{word}_")]
    return close[0] if close else None


class Table(BaseModel):
    """A frozen table that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise cls._unknown(key)
        return cls._complete(given)

    @classmethod
    def _unknown(cls, key: str) -> PydanticCustomError:
        return PydanticCustomError("unknown", "unknown key", {"key": key, "known": list(cls.model_fields)})

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        return given

    @classmethod
    def _dotted_keys(cls) -> Iterator[str]:
        for name, field in cls.model_fields.items():
            yield name
            for kind in _tables_in(field.annotation):
                yield from (f"{name}.{key}" for key in kind._dotted_keys())

    @classmethod
    def _parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate, or raise an InputError that names the first key at fault."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(cls._describe(error.errors()[0])) from None

    @classmethod
    def _describe(cls, error: ErrorDetails) -> str:
        context = error.get("ctx", {})
        table = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
        name = f"{table}.{context.get('key', '')}".strip(".")
        if error["type"] == "fault":
            return f"{name} {context['text']}"
        if error["type"] == "unknown":
            return f"unknown key {name[:80]!r}; {cls._suggest(table, context['key'], context['known'])}"
        wording = _WORDING.get(error["type"])
        text = wording.format(**context) if wording else f"is not valid ({error['msg'].lower()})"
        value = error["input"]
        if isinstance(value, dict) and error["type"] == "tuple_type":
            return f"{name} {text}; write each entry under [[{name}]]"
        if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value):
            return f"{name} {text}, not {value!r}; write a decimal point, and no thousands separator"
        return f"{name} {text}" if isinstance(value, list | dict) else f"{name} {text}, not {value!r:.60}"

    @classmethod
    def _suggest(cls, table: str, key: str, known: list[str]) -> str:
        elsewhere = [name for name in cls._dotted_keys() if name.rpartition(".")[2] == key]
        sibling = nearest(key, known)
        if elsewhere:
            below = [name for name in elsewhere[1:] if f".{name}".startswith(f"{table}.") and table]
            return f"did you mean {' or '.join([elsewhere[0], *below])}?"
        if sibling:
            return f"did you mean {f'{table}.{sibling}'.lstrip('.')}?"
        return f"the keys there are {', '.join(known)}"


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)


class Choice(Table):
    """A table in which one key, `law` or `model`, decides which other keys there are."""

    SELECTOR: ClassVar[str]
    #: For each choice, its keys and their defaults. None stands for a key that may stay out.
    OPTIONS: ClassVar[dict[str, dict[str, Any]]]

    @classmethod
    def option_keys(cls) -> set[str]:
        """The keys that belong to one choice or another."""
        return {key for keys in cls.OPTIONS.values() for key in keys}

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Any:
        """The choice that the raw table `given` makes."""
        name = given.get(cls.SELECTOR, cls.model_fields[cls.SELECTOR].default)
        return name.strip().lower() if isinstance(name, str) else name

    @classmethod
    def _complete(cls, given: dict[str, Any]) -> dict[str, Any]:
        name = cls.chosen(given)
        if name is not None and (not isinstance(name, str) or name not in cls.OPTIONS):
            raise fault(cls.SELECTOR, f"must be one of {', '.join(cls.OPTIONS)}, not {name!r:.60}")
        defaults = cls.OPTIONS[name] if name else {}
        for key in sorted(cls.option_keys() & given.keys() - defaults.keys()):
            owners = " or ".join(option for option, keys in cls.OPTIONS.items() if key in keys)
            takes = f"; {name} takes {', '.join(defaults) or 'no keys'}" if name else ""
            raise fault(key, f"belongs to {cls.SELECTOR} {owners}{takes}")
        return {**defaults, **{k: v for k, v in given.items() if v is not None}, cls.SELECTOR: name}

    def parameters(self) -> dict[str, Any]:
        """The keys of the choice made, with their values."""
        values = {key: getattr(self, key) for key in self.OPTIONS[getattr(self, self.SELECTOR)]}
        return {key: value for key, value in values.items() if value is not None}
