"""Normalizes numbers from the topics, exactly, whatever the caller's decimal context."""

from decimal import MAX_PREC, Context, Decimal

EXACT = Context(prec=MAX_PREC, Emin=-999, Emax=999, clamp=0)


def strip_zeros(number: Decimal) -> Decimal:
    """Without the zeros that pad it to 18 decimals."""
    return EXACT.add(EXACT.normalize(number), 0)  # adding turns 1E+2 back into 100


def unsigned_id(order_id: int) -> int:
    """Restore an unsigned 64-bit order id, which Avro carries as a signed long."""
    return order_id % 2**64
