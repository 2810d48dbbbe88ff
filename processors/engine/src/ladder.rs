//! Price levels.

use std::collections::{BTreeMap, btree_map::Entry};

use crate::{Decimal, RETAINED_CHANGES, Result, digest::Digest};

/// In the order of the Avro enum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Bid,
    Ask,
}

/// A level's side and price.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub side: Side,
    pub price: Decimal,
}

/// A level's size and order count. A size of zero means that there is no level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quantity {
    pub size: Decimal,
    /// `None` where the venue does not count orders.
    pub orders: Option<u32>,
}

pub type Level = (Place, Quantity);

impl Quantity {
    fn present(self) -> Option<Self> {
        (!self.size.is_zero()).then_some(self)
    }

    /// The quantity that removes this level. It has a count only if the level had one.
    fn emptied(self) -> Self {
        Self { size: Decimal::ZERO, orders: self.orders.map(|_| 0) }
    }

    fn digest(self, place: Place) -> Digest {
        Digest::of(place, self.size, self.orders.map_or(u64::MAX, u64::from))
    }
}

/// The levels of one venue message, sorted by place. For a duplicate place, the last wins.
#[derive(Debug)]
pub struct Levels(Vec<Level>);

impl Levels {
    pub fn new(mut levels: Vec<Level>) -> Self {
        levels.reverse();
        levels.sort_by_key(|(place, _)| *place);
        levels.dedup_by_key(|(place, _)| *place);
        Self(levels)
    }

    pub fn as_slice(&self) -> &[Level] {
        &self.0
    }

    /// The digest of a ladder that holds exactly these levels.
    pub fn digest(&self) -> Digest {
        self.present().map(|(place, quantity)| quantity.digest(place)).sum()
    }

    pub fn is_crossed(&self) -> bool {
        let on = |side| self.present().filter(move |(place, _)| place.side == side);
        Top { bid: on(Side::Bid).next_back(), ask: on(Side::Ask).next() }.is_crossed()
    }

    fn present(&self) -> impl DoubleEndedIterator<Item = Level> {
        self.0.iter().copied().filter(|(_, quantity)| !quantity.size.is_zero())
    }

    fn contains(&self, place: Place) -> bool {
        self.0.binary_search_by_key(&place, |(place, _)| *place).is_ok()
    }
}

/// The best level of each side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Top {
    pub bid: Option<Level>,
    pub ask: Option<Level>,
}

impl Top {
    pub fn is_crossed(&self) -> bool {
        matches!((self.bid, self.ask), (Some((bid, _)), Some((ask, _))) if bid.price >= ask.price)
    }
}

#[derive(Debug)]
struct Change {
    place: Place,
    before: Option<Quantity>,
    after: Quantity,
}

/// Both sides of one book, and the changes to them that have not been published.
#[derive(Debug, Default)]
pub struct Ladder {
    sides: [BTreeMap<Decimal, Quantity>; 2],
    digest: Digest,
    changes: Vec<Change>,
}

impl Ladder {
    pub fn len(&self) -> usize {
        self.sides.iter().map(BTreeMap::len).sum()
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn top(&self) -> Top {
        let [bids, asks] = &self.sides;
        Top {
            bid: bids.last_key_value().map(level_on(Side::Bid)),
            ask: asks.first_key_value().map(level_on(Side::Ask)),
        }
    }

    /// Bids and then asks, each best first.
    pub fn levels(&self) -> impl Iterator<Item = Level> {
        let [bids, asks] = &self.sides;
        bids.iter().rev().map(level_on(Side::Bid)).chain(asks.iter().map(level_on(Side::Ask)))
    }

    /// Sets a level to what `change` makes of its present quantity. An error leaves it as it was.
    pub fn update(
        &mut self,
        place: Place,
        change: impl FnOnce(Option<Quantity>) -> Result<Quantity>,
    ) -> Result<()> {
        let entry = self.sides[place.side as usize].entry(place.price);
        let before = match &entry {
            Entry::Occupied(level) => Some(*level.get()),
            Entry::Vacant(_) => None,
        };
        let after = change(before)?;
        if let Some(before) = before {
            self.digest.remove(before.digest(place));
        }
        if let Some(after) = after.present() {
            self.digest.add(after.digest(place));
            *entry.or_insert(after) = after;
        } else if let Entry::Occupied(level) = entry {
            level.remove();
        }
        self.changes.push(Change { place, before, after });
        Ok(())
    }

    pub fn set(&mut self, (place, quantity): Level) {
        self.update(place, |_| Ok(quantity)).expect("a constant cannot fail");
    }

    pub fn apply(&mut self, changes: &Levels) {
        changes.0.iter().for_each(|level| self.set(*level));
    }

    /// Makes the ladder equal to a snapshot. Only the differences count as changes.
    pub fn replace(&mut self, snapshot: &Levels) {
        let gone: Vec<_> = self.levels().filter(|(place, _)| !snapshot.contains(*place)).collect();
        gone.into_iter().for_each(|level| self.remove(level));
        self.apply(snapshot);
    }

    /// Removes whatever is beyond each side's best `depth` levels.
    pub fn trim(&mut self, depth: usize) {
        let [bids, asks] = &self.sides;
        let worst_bids = bids.iter().take(bids.len().saturating_sub(depth)).map(level_on(Side::Bid));
        let worst_asks = asks.iter().rev().take(asks.len().saturating_sub(depth)).map(level_on(Side::Ask));
        let beyond: Vec<_> = worst_bids.chain(worst_asks).collect();
        beyond.into_iter().for_each(|level| self.remove(level));
    }

    /// The levels that differ from what they were at the last call, sorted by place.
    pub fn take_changes(&mut self) -> Vec<Level> {
        self.changes.sort_by_key(|change| change.place);
        let net = |run: &[Change]| {
            let (first, last) = (run.first()?, run.last()?);
            (first.before != last.after.present()).then_some((last.place, last.after))
        };
        let levels = self.changes.chunk_by(|a, b| a.place == b.place).filter_map(net).collect();
        self.discard_changes();
        levels
    }

    pub fn discard_changes(&mut self) {
        self.changes.clear();
        self.changes.shrink_to(RETAINED_CHANGES);
    }

    fn remove(&mut self, (place, quantity): Level) {
        self.set((place, quantity.emptied()));
    }
}

fn level_on(side: Side) -> impl Fn((&Decimal, &Quantity)) -> Level {
    move |(&price, &quantity)| (Place { side, price }, quantity)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bids(levels: &[(&str, &str)]) -> Levels {
        let level = |(price, size): &(&str, &str)| {
            let place = Place { side: Side::Bid, price: price.parse().unwrap() };
            (place, Quantity { size: size.parse().unwrap(), orders: None })
        };
        Levels::new(levels.iter().map(level).collect())
    }

    #[test]
    fn changes_that_cancel_out_are_not_reported() {
        let mut ladder = Ladder::default();
        ladder.apply(&bids(&[("1", "5"), ("2", "5")]));
        ladder.take_changes();
        ladder.apply(&bids(&[("1", "0"), ("2", "6"), ("3", "1")]));
        ladder.apply(&bids(&[("1", "5"), ("3", "9"), ("3", "0")]));
        assert_eq!(ladder.take_changes(), bids(&[("2", "6")]).0);
    }

    #[test]
    fn the_digest_depends_on_the_levels_and_not_on_how_they_came_about() {
        let mut ladder = Ladder::default();
        ladder.apply(&bids(&[("1", "5"), ("2", "5"), ("3", "5")]));
        ladder.replace(&bids(&[("4", "1"), ("2", "7"), ("1", "5")]));
        ladder.trim(2);
        assert_eq!(ladder.digest(), bids(&[("2", "7"), ("4", "1"), ("9", "0")]).digest());
        assert_ne!(ladder.digest(), bids(&[("2", "1"), ("4", "7")]).digest());
    }
}
