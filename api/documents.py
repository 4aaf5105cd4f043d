"""Reads the JSON of a request, from a body or a file."""

import json
from typing import Any

from gpu_pricer import InputError, limits
from gpu_pricer.errors import quoted

TOO_LARGE = f"the request is over the limit of {limits.BODY_BYTES // 2**20} MiB; split the book"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen: set[str] = set()
        for name, _ in pairs:
            if name in seen:
                raise InputError(f"{quoted(name)} is given twice in one object; keep one")
            seen.add(name)
    return fields


def read_json(content: bytes) -> Any:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if len(content) > limits.BODY_BYTES:
        raise InputError(TOO_LARGE)
    if not content.strip():
        raise InputError("the request is empty; send a JSON object")
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"this is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not valid {error.encoding.upper()}; save the file as UTF-8") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply to be a request") from None
    except ValueError:
        raise InputError("the JSON holds a number with thousands of digits; shorten it") from None
