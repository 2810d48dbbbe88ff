//! Avro's binary encoding of the values in `schemas/*.avsc`. The Python tests compare it with fastavro's.

use crate::{
    AsOf, Decimal, Quantity,
    ladder::{Level, Top},
    order::{Detail, Order, User},
    order_book::{Action, OrderChange, Resting},
};

pub trait Encode {
    fn encode(&self, out: &mut Vec<u8>);
}

/// Appends values in order, as the fields of a record.
macro_rules! encode {
    ($out:expr, $($value:expr),+) => {{ $($crate::avro::Encode::encode(&$value, $out);)+ }};
}

pub(crate) use encode;

/// Also an `int`, a length, and the index of an enum's symbol or a union's branch.
impl Encode for i64 {
    fn encode(&self, out: &mut Vec<u8>) {
        let mut zigzag = ((self << 1) ^ (self >> 63)) as u64;
        while zigzag >= 0x80 {
            out.push(zigzag as u8 | 0x80);
            zigzag >>= 7;
        }
        out.push(zigzag as u8);
    }
}

impl Encode for usize {
    fn encode(&self, out: &mut Vec<u8>) {
        (*self as i64).encode(out);
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut Vec<u8>) {
        (**self).encode(out);
    }
}

impl Encode for bool {
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl Encode for [u8] {
    fn encode(&self, out: &mut Vec<u8>) {
        self.len().encode(out);
        out.extend_from_slice(self);
    }
}

impl Encode for str {
    fn encode(&self, out: &mut Vec<u8>) {
        self.as_bytes().encode(out);
    }
}

impl Encode for Box<str> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.as_ref().encode(out);
    }
}

/// The union `["null", T]`.
impl<T: Encode> Encode for Option<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            None => encode!(out, 0i64),
            Some(value) => encode!(out, 1i64, *value),
        }
    }
}

/// The shortest big-endian two's complement. 10^38 is below 2^127, so the sign bit always fits.
impl Encode for Decimal {
    fn encode(&self, out: &mut Vec<u8>) {
        let padding = (self.units().leading_zeros() as usize - 1) / 8;
        self.units().to_be_bytes()[padding..].encode(out);
    }
}

impl Encode for AsOf {
    fn encode(&self, out: &mut Vec<u8>) {
        encode!(out, self.ts_event, self.height);
    }
}

impl Encode for Quantity {
    fn encode(&self, out: &mut Vec<u8>) {
        encode!(out, self.size, self.orders.map(i64::from));
    }
}

/// A row of `book-diffs`.
impl Encode for Level {
    fn encode(&self, out: &mut Vec<u8>) {
        let (place, quantity) = self;
        encode!(out, place.side as i64, place.price, *quantity);
    }
}

/// The `bid` and `ask` of `top-of-book`.
impl Encode for Top {
    fn encode(&self, out: &mut Vec<u8>) {
        for best in [self.bid, self.ask] {
            match best {
                None => encode!(out, 0i64),
                Some((place, quantity)) => encode!(out, 1i64, place.price, quantity),
            }
        }
    }
}

/// A row of an order diff.
impl Encode for OrderChange {
    fn encode(&self, out: &mut Vec<u8>) {
        encode!(out, self.action as i64, self.status);
        encode_order(&self.order, self.priority, out);
    }
}

/// A row of an order snapshot.
impl Encode for Resting {
    fn encode(&self, out: &mut Vec<u8>) {
        encode!(out, Action::Add as i64, None::<Box<str>>);
        encode_order(&self.order, self.priority, out);
    }
}

fn encode_order(order: &Order, priority: i64, out: &mut Vec<u8>) {
    order.user.encode(out);
    // Avro has no unsigned long, so an id keeps its 64 bits and may read as negative.
    encode!(
        out,
        order.place.side as i64,
        order.place.price,
        order.size,
        order.id as i64,
        priority,
        order.detail.as_deref()
    );
}

impl Encode for User {
    fn encode(&self, out: &mut Vec<u8>) {
        self.with_text(|text| text.encode(out));
    }
}

impl Encode for Detail {
    fn encode(&self, out: &mut Vec<u8>) {
        encode!(out, self.ts_placed, self.order_type, self.time_in_force, self.client_id, self.reduce_only);
        encode!(out, self.is_trigger, self.trigger_condition, self.trigger_price, self.is_position_tpsl);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(value: impl Encode) -> Vec<u8> {
        let mut out = Vec::new();
        value.encode(&mut out);
        out
    }

    #[test]
    fn longs_are_zigzag_varints() {
        assert_eq!([0i64, -1, 1, -64].map(encoded), [[0], [1], [2], [0x7f]]);
        assert_eq!(encoded(64i64), [0x80, 1]);
        assert_eq!(encoded(i64::MIN), [[0xff; 9].as_slice(), &[1]].concat());
    }

    #[test]
    fn a_decimal_keeps_room_for_its_sign() {
        let decimal = |units| encoded(Decimal::from_units(units).unwrap());
        assert_eq!([decimal(0), decimal(127), decimal(128)], [vec![2, 0], vec![2, 127], vec![4, 0, 128]]);
        assert_eq!(decimal(10u128.pow(38) - 1).len(), 17);
    }
}
