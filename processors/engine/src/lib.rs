//! The processor's hot path: exact order books, their digests, and the messages that publish them.
//!
//! The engine has no I/O, no clock and no policy. Python decides when a book is live, and the engine
//! reports only what is exceptional. Bad input is always an [`Error`], never a panic.
//! `processors/_engine.pyi` describes what Python sees.

mod avro;
mod book;
mod checkpoint;
mod decimal;
mod digest;
mod engine;
mod error;
mod journal;
mod ladder;
pub mod merge;
mod order;
mod order_book;
mod order_statuses;
pub mod parse;
mod publisher;
#[cfg(feature = "python")]
mod python;
mod quote;
mod reconcile;

pub use book::AsOf;
pub use decimal::Decimal;
pub use engine::Engine;
pub use error::{Error, Result};
pub use ladder::{Levels, Place, Quantity, Side};
pub use order_statuses::OrderStatuses;
pub use publisher::{Message, Output, Role, Run, Status, Topic};

/// A book keeps room for this many changes between frames: enough for most frames, and little for a snapshot.
const RETAINED_CHANGES: usize = 32;

/// Usually short enough to be stored inline.
type Symbol = compact_str::CompactString;

/// Hashers are seeded at random, so no output may depend on a `HashMap`'s order.
type HashMap<K, V> = foldhash::HashMap<K, V>;
type IndexMap<K, V> = indexmap::IndexMap<K, V, foldhash::fast::RandomState>;

/// The most levels or orders in a book or a message. `BOOK_ENTRIES` in `config/limits.py` is the same.
const MAX_ENTRIES: usize = 1_000_000;

fn require_within_limit(count: usize, what: &str) -> Result<()> {
    if count > MAX_ENTRIES { Err(error::invalid!("over the limit of {MAX_ENTRIES} {what}")) } else { Ok(()) }
}
