//! Order-independent digests, used to compare two sources' books at one height.

use std::collections::VecDeque;

use xxhash_rust::xxh3::xxh3_64;

use crate::{Decimal, Place};

/// How many changed heights a book remembers: over a minute of Hyperliquid's busiest book.
pub const HISTORY_LENGTH: usize = 1024;

/// The wrapping sum of its items' hashes, so adding or removing one takes constant time.
/// Checkpoints store digests: a change to the hash needs a new version of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest(pub u64);

impl Digest {
    /// The hash of a level, with its order count as `tag`, or of an order, with its id.
    pub fn of(place: Place, size: Decimal, tag: u64) -> Self {
        let mut bytes = [place.side as u8; 41];
        bytes[..16].copy_from_slice(&place.price.units().to_le_bytes());
        bytes[16..32].copy_from_slice(&size.units().to_le_bytes());
        bytes[32..40].copy_from_slice(&tag.to_le_bytes());
        Self(xxh3_64(&bytes))
    }

    pub fn add(&mut self, item: Self) {
        self.0 = self.0.wrapping_add(item.0);
    }

    pub fn remove(&mut self, item: Self) {
        self.0 = self.0.wrapping_sub(item.0);
    }
}

impl std::iter::Sum for Digest {
    fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
        Self(items.fold(0, |sum, item| sum.wrapping_add(item.0)))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digests {
    pub levels: Digest,
    /// Covers each order's id, side, price and size. Zero for a book that has only levels.
    pub orders: Digest,
}

/// A book's digests at the last heights that changed it, oldest first.
#[derive(Debug, Default)]
pub struct History(pub VecDeque<(i64, Digests)>);

impl History {
    /// A height at or below the last replaces the history from that height on.
    pub fn record(&mut self, height: i64, digests: Digests) {
        while self.0.back().is_some_and(|(last, _)| *last >= height) {
            self.0.pop_back();
        }
        if self.0.len() >= HISTORY_LENGTH {
            self.0.pop_front();
        }
        self.0.push_back((height, digests));
    }

    /// The heights from `first` to `last` that changed the book.
    pub fn heights(&self, first: i64, last: i64) -> impl Iterator<Item = i64> {
        let start = self.count_through(first - 1);
        self.0.range(start..).map(|(height, _)| *height).take_while(move |height| *height <= last)
    }

    /// `None` if `height` is before the history, or after both its end and `complete_through`.
    pub fn at(&self, height: i64, complete_through: i64) -> Option<Digests> {
        let (last, _) = self.0.back()?;
        let index = self.count_through(height).checked_sub(1)?;
        (height <= complete_through.max(*last)).then(|| self.0[index].1)
    }

    /// Searches from the end: nearly every lookup is recent, and a binary search would miss the cache.
    fn count_through(&self, height: i64) -> usize {
        match self.0.iter().rev().take(8).position(|(recorded, _)| *recorded <= height) {
            Some(later) => self.0.len() - later,
            None => self.0.partition_point(|(recorded, _)| *recorded <= height),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digests(value: u64) -> Digests {
        Digests { levels: Digest(value), orders: Digest(0) }
    }

    #[test]
    fn a_digest_holds_until_the_next_change_and_no_further_than_the_source_has_got() {
        let mut history = History::default();
        history.record(10, digests(1));
        history.record(13, digests(2));
        let found = [9, 10, 12, 13, 15, 16].map(|height| history.at(height, 15));
        assert_eq!(found, [None, Some(1), Some(1), Some(2), Some(2), None].map(|value| value.map(digests)));
    }

    #[test]
    fn the_history_is_bounded_and_forgets_what_a_lower_height_replaces() {
        let mut history = History::default();
        (0..5000).for_each(|height| history.record(height, digests(1)));
        assert_eq!((history.0.len(), history.at(100, 5000)), (HISTORY_LENGTH, None));
        history.record(4990, digests(2));
        assert_eq!(history.at(4995, 5000), Some(digests(2)));
    }
}
