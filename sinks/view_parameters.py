"""The types `Time`, `Duration` and `Name`, which a view's file may give to a parameter.

ClickHouse hands a view each argument as text, and its own types misread some: an epoch in ms as ns, and a
list as a name. Each of these is a constant expression, so it still prunes by key.
"""

import re

# Only a date that starts with its year goes to ClickHouse's parser, which would guess at any other. The rest
# must be an epoch, whose point is moved to after the seconds.
_TIME = r"""toDateTime64(toDecimal128(ifNull(
    toString(toDecimal128(parseDateTime64BestEffortOrNull(
        extract(upper(TEXT), '^[0-9]{4}(?:[^0-9][0-9]+[^0-9].*|[0-9]{4}(?:[T ].*)?$)'), 9, 'UTC'), 9)),
    replaceRegexpOne(TEXT, '^([0-9]{9,11})((?:[0-9]{3}){0,3})(?:[.]([0-9]+))?$', '\\1.\\2\\30')
), 9), 9, 'UTC')"""

# In seconds. Both branches of a constant `if` are evaluated, so neither may fail.
_DURATION = """(toFloat64OrZero(TEXT) + if(startsWith(TEXT, '-'), -1, 1)
    * parseTimeDelta(if(isNull(toFloat64OrNull(TEXT)), trimLeft(TEXT, '-'), '0s')))"""

# `throwIf` is never a constant, so the error comes from a conversion.
_NAME = r"""substring(TEXT, toUInt8(
    if(match(TEXT, '^[[(]\''), 'PARAMETER takes one name, not a list', '1')))"""

_EXPRESSIONS = {"Time": _TIME, "Duration": _DURATION, "Name": _NAME}
_PARAMETER = re.compile(rf"\{{(\w+):({'|'.join(_EXPRESSIONS)})}}")


def expand(query: str) -> str:
    """Replaces each such parameter with the expression that reads it."""

    def expression(parameter: re.Match[str]) -> str:
        name, kind = parameter.groups()
        return _EXPRESSIONS[kind].replace("TEXT", "{PARAMETER:String}").replace("PARAMETER", name)

    return _PARAMETER.sub(expression, query)
