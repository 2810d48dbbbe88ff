//! Parsers for the formats that are too heavy for Python.

mod node;
pub mod quicknode;
pub mod raw;

use crate::{
    AsOf, IndexMap, Place, Result, Side, Symbol,
    digest::Digest,
    error::invalid,
    order::{Event, Order, User},
};

/// The longest symbol, wallet, status or other word from a venue.
pub const TEXT_CHARACTERS: usize = 256;

/// A block has only a few events for most books.
type Events = smallvec::SmallVec<[Result<Event>; 4]>;

/// One message's order events, or a snapshot's orders as additions in queue order.
#[derive(Debug)]
pub struct Block {
    pub as_of: AsOf,
    pub is_snapshot: bool,
    pub has_unknown_fields: bool,
    /// By symbol. An event that cannot be read is an error in its position, and concerns only its own book.
    pub(crate) events: IndexMap<Symbol, Events>,
}

impl Block {
    fn new(time_ms: u64, height: u64, is_snapshot: bool) -> Result<Self> {
        let height = i64::try_from(height).map_err(|_| invalid!("the height {height} is out of range"))?;
        let as_of = AsOf { ts_event: Some(nanoseconds(time_ms)?), height: Some(height) };
        Ok(Self { as_of, is_snapshot, has_unknown_fields: false, events: IndexMap::default() })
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

    fn events_of(&mut self, symbol: &str) -> &mut Events {
        let index = self.events.get_index_of(symbol);
        let index = index.unwrap_or_else(|| self.events.insert_full(symbol.into(), Events::new()).0);
        &mut self.events[index]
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

fn nanoseconds(milliseconds: u64) -> Result<i64> {
    let nanoseconds = i64::try_from(milliseconds).ok().and_then(|ms| ms.checked_mul(1_000_000));
    nanoseconds.ok_or_else(|| invalid!("the time {milliseconds} is out of range"))
}

/// Hyperliquid calls the sides `B` and `A`.
fn place(side: &str, price: &str) -> Result<Place> {
    let side = match side {
        "B" => Side::Bid,
        "A" => Side::Ask,
        _ => return Err(invalid!("'{side:.60}' is not a side")),
    };
    Ok(Place { side, price: price.parse()? })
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

/// Empty text is none.
fn optional(text: &str) -> Result<Option<Box<str>>> {
    Ok((!bounded(text)?.is_empty()).then(|| text.into()))
}
