//! Parsers for the formats that are too heavy for Python.

mod node;
pub mod quicknode;
pub mod raw;

use crate::{
    AsOf, Decimal, IndexMap, Place, Result, Side, Symbol,
    digest::Digest,
    error::invalid,
    order::{Event, Order, User},
};

/// The longest symbol, wallet, status or other word from a venue.
pub const TEXT_CHARACTERS: usize = 256;

/// The trigger condition of an order whose trigger has fired. Its own flag may then be false.
const TRIGGERED: &str = "Triggered";

/// Twice a stream's limit on books, so that a small excess does not fail the whole message.
const MAX_SYMBOLS: usize = 20_000;

/// Any decimal of up to this many significant digits survives a round trip through a double.
const DOUBLE_DIGITS: usize = f64::DIGITS as usize;

/// A block has only a few events for most books.
type Events = smallvec::SmallVec<[Result<Event>; 4]>;

/// One message's order events, or a snapshot's orders as additions in queue order.
#[derive(Debug)]
pub struct Block {
    pub as_of: AsOf,
    pub is_snapshot: bool,
    pub has_unknown_fields: bool,
    /// A checksum of the message's bytes, to detect duplicates.
    pub checksum: u64,
    /// By symbol. An event that cannot be read is an error in its position, and concerns only its own book.
    pub(crate) events: IndexMap<Symbol, Events>,
}

impl Block {
    fn new(time_ms: u64, height: u64, is_snapshot: bool) -> Result<Self> {
        let as_of = as_of(time_ms, height)?;
        Ok(Self { as_of, is_snapshot, has_unknown_fields: false, checksum: 0, events: IndexMap::default() })
    }

    /// In the sequence of their first events. They have not been checked.
    pub fn symbols(&self) -> impl Iterator<Item = &str> {
        self.events.keys().map(Symbol::as_str)
    }

    /// The digest of a book that holds exactly one symbol's part of this snapshot.
    pub fn digest(&self, symbol: &str) -> Result<Digest> {
        let listed = listed_orders(self.events.get(symbol).map_or(&[], Events::as_slice))?;
        Ok(listed.into_iter().map(Order::digest).sum())
    }

    fn events_of(&mut self, symbol: &str) -> Result<&mut Events> {
        let index = self.events.get_index_of(symbol);
        if index.is_none() && self.events.len() >= MAX_SYMBOLS {
            return Err(invalid!("over the limit of {MAX_SYMBOLS} symbols in a message"));
        }
        let index = index.unwrap_or_else(|| self.events.insert_full(symbol.into(), Events::new()).0);
        Ok(&mut self.events[index])
    }
}

/// The orders in one book's part of a snapshot.
pub(crate) fn listed_orders(events: &[Result<Event>]) -> Result<Vec<&Order>> {
    let orders = events.iter().map(|event| match event {
        Ok(Event::Add { order, .. }) => Ok(order),
        Ok(_) => Err(invalid!("a snapshot holds a diff that is not a new order")),
        Err(error) => Err(error.clone()),
    });
    orders.collect()
}

fn as_of(time_ms: u64, height: u64) -> Result<AsOf> {
    let height = i64::try_from(height).map_err(|_| invalid!("the height {height} is out of range"))?;
    Ok(AsOf { ts_event: Some(nanoseconds(time_ms)?), height: Some(height) })
}

fn nanoseconds(milliseconds: u64) -> Result<i64> {
    let nanoseconds = i64::try_from(milliseconds).ok().and_then(|ms| ms.checked_mul(1_000_000));
    nanoseconds.ok_or_else(|| invalid!("the time {milliseconds} is out of range"))
}

/// Hyperliquid calls the sides `B` and `A`.
fn side(text: &str) -> Result<Side> {
    match text {
        "B" => Ok(Side::Bid),
        "A" => Ok(Side::Ask),
        _ => Err(invalid!("'{text:.60}' is not a side")),
    }
}

fn place(side_text: &str, price: &str) -> Result<Place> {
    Ok(Place { side: side(side_text)?, price: price.parse()? })
}

/// A node prints sizes through a double, so `2460032.6` may come as `2460032.6000000001`.
fn size(text: &str) -> Result<Decimal> {
    match without_float_tail(text) {
        Some(short) => short.parse(),
        None => text.parse(),
    }
}

/// The short number that `text` stands for, if `text` is digit for digit how that number's double prints.
pub(crate) fn without_float_tail(text: &str) -> Option<String> {
    let (_, fraction) = (DOUBLE_DIGITS + 2..100).contains(&text.len()).then(|| text.split_once('.'))??;
    let double: f64 = text.parse().ok()?;
    let short = double.to_string();
    let digits = short.replace('.', "").trim_matches('0').len();
    (digits <= DOUBLE_DIGITS && format!("{double:.*}", fraction.len()) == text).then_some(short)
}

fn bounded(text: &str) -> Result<&str> {
    if text.len() > TEXT_CHARACTERS && text.chars().count() > TEXT_CHARACTERS {
        return Err(invalid!("'{text:.60}...' is over the limit of {TEXT_CHARACTERS} characters"));
    }
    Ok(text)
}

fn user(text: &str) -> Result<User> {
    bounded(text).map(User::new)
}

/// Empty text gives `None`.
fn optional(text: &str) -> Result<Option<Box<str>>> {
    Ok((!bounded(text)?.is_empty()).then(|| text.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_double_s_own_tail_is_removed() {
        let tails = [
            ("2460032.6000000001", "2460032.6"),
            ("1234567890.0999999", "1234567890.1"),
            ("0.0011999999999999999", "0.0012"),
        ];
        for (text, short) in tails {
            assert_eq!(size(text), short.parse());
        }
        for exact in ["2460032.6000000002", "123456789.12345678", "1.000000000000000001", "99999999999999999"]
        {
            assert_eq!(size(exact), exact.parse());
        }
    }
}
