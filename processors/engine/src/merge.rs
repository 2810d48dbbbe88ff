//! The routine work of merging: comparing legs' books, and forwarding their blocks to a published one.
//!
//! It visits every book for every record, and reports the few that need a decision. Those are Python's.

use smallvec::SmallVec;

use crate::{
    Engine, Levels, Result, Symbol,
    book::Book,
    digest::{Digests, History},
    error::invalid,
    reconcile::reconcile,
};

/// How far a published book has followed its legs.
#[derive(Debug, Default)]
pub struct Cursor {
    /// It has every change up to this height.
    pub through: i64,
    /// The leg that supplied its last block.
    pub source: Symbol,
}

pub struct Leg<'a> {
    pub name: &'a str,
    pub engine: &'a mut Engine,
    pub is_current: bool,
}

/// The work that `follow` leaves to its caller.
#[derive(Default)]
pub struct Remainder {
    /// A book has another block to publish.
    pub has_more: bool,
    /// The books that cannot advance block by block, each with the highest height that may be published.
    pub unsettled: Vec<(String, i64)>,
}

/// A book, with the heights at which its contents are known.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub book: &'a Book,
    pub since: i64,
    pub through: i64,
}

impl<'a> Known<'a> {
    fn of(book: &'a Book, complete_through: i64) -> Option<Self> {
        let ((first, _), (last, _)) = (book.history.0.front()?, book.history.0.back()?);
        let through = complete_through.max(book.cursor.through).max(*last);
        Some(Self { book, since: book.unbroken_since.max(*first), through })
    }

    pub fn at(self, height: i64) -> Option<Digests> {
        self.book.history.at(height, self.through).filter(|_| height >= self.since)
    }

    /// Orders count only if both books have them.
    fn differs_at(self, other: Known, height: i64) -> bool {
        let has_orders = self.book.orders().is_some() && other.book.orders().is_some();
        (self.at(height).zip(other.at(height)))
            .is_some_and(|(a, b)| a.levels != b.levels || (has_orders && a.orders != b.orders))
    }

    fn first_difference(self, other: Known, after: i64) -> Option<i64> {
        let (first, last) =
            (after.saturating_add(1).max(self.since).max(other.since), self.through.min(other.through));
        if first > last {
            return None;
        }
        let changes = [self, other].into_iter().flat_map(|known| known.book.history.heights(first, last));
        changes.chain([first]).filter(|height| self.differs_at(other, *height)).min()
    }

    /// Whether this leg's journal continues from a published book's height.
    pub fn continues(self, published: Known) -> bool {
        (self.book.journal.after.max(self.since)..=self.through).contains(&published.through)
            && !self.differs_at(published, published.through)
    }
}

type CurrentLegs<'a> = SmallVec<[(&'a str, Known<'a>); 4]>;

impl Engine {
    pub fn known(&self, symbol: &str) -> Option<Known<'_>> {
        Known::of(&self.entries.get(symbol)?.book, self.complete_through)
    }

    fn known_live(&self, symbol: &str) -> Option<Known<'_>> {
        let entry = self.entries.get(symbol).filter(|entry| entry.publisher.is_live())?;
        Known::of(&entry.book, self.complete_through)
    }

    /// Forwards at most one block to each live book, so that each block gets a message of its own.
    ///
    /// Levels advance as far as any leg, or with `confirm` two. Orders follow the published `levels`.
    pub fn follow(&mut self, legs: &[Leg], confirm: bool, levels: Option<&Engine>) -> Result<Remainder> {
        let mut remainder = Remainder::default();
        for index in 0..self.entries.len() {
            let (symbol, entry) = self.entries.get_index(index).expect("an index in range");
            let (symbol, is_live) = (symbol.clone(), entry.publisher.is_live());
            let current: CurrentLegs = (legs.iter())
                .filter(|leg| leg.is_current && (leg.engine.is_order_level || !self.is_order_level))
                .filter_map(|leg| Some((leg.name, leg.engine.known_live(&symbol)?)))
                .collect();
            let guide = levels.and_then(|levels| levels.known_live(&symbol));
            let limit = match levels {
                Some(_) => guide.map_or(0, |levels| levels.through),
                None if confirm && current.len() > 1 => confirmed_height(&current),
                None => i64::MAX,
            };
            let is_settled = if is_live && guide.is_some() == levels.is_some() {
                self.forward(index, &current, limit, guide, &mut remainder.has_more)?
            } else {
                !is_live && current.is_empty()
            };
            if !is_settled {
                remainder.unsettled.push((symbol.into(), limit));
            }
        }
        Ok(remainder)
    }

    /// Returns whether the book is keeping up block by block.
    fn forward(
        &mut self,
        index: usize,
        current: &CurrentLegs,
        limit: i64,
        guide: Option<Known>,
        has_more: &mut bool,
    ) -> Result<bool> {
        let Some(published) = Known::of(&self.entries[index].book, 0) else { return Ok(false) };
        let is_level =
            |leg: &Known| leg.through == published.through && leg.book.journal.after <= leg.through;
        if current.iter().any(|(_, leg)| is_level(leg))
            && current.iter().all(|(_, leg)| leg.through <= published.through)
        {
            return Ok(true); // the usual case after a record of the slower leg
        }
        let in_sequence = current.iter().filter(|(_, leg)| leg.continues(published));
        let source = &published.book.cursor.source;
        let Some(&(name, leg)) = in_sequence.max_by_key(|(name, leg)| (leg.through, name == source)) else {
            return Ok(false);
        };
        let (mut through, goal) = (published.through, leg.through.min(limit));
        let next = |height| leg.book.journal.first_above(height).filter(|step| step.height() <= goal);

        if let Some(step) = next(through) {
            if guide.is_some_and(|levels| leg.differs_at(levels, step.height())) {
                return Ok(true); // until that difference is decided
            }
            let digests = leg.at(step.height()).ok_or_else(|| invalid!("a step has outlived its history"))?;
            let book = &mut self.touch_index(index).book;
            match book.orders_mut() {
                Some(orders) => step.orders.iter().try_for_each(|change| orders.repeat(change))?,
                None => step.levels.iter().for_each(|level| book.ladder_mut().set(*level)),
            }
            book.advance_to(step.as_of, digests);
            through = step.height();
        }
        let is_last = next(through).is_none();
        let cursor = &mut self.entries[index].book.cursor;
        if goal > cursor.through {
            *cursor = Cursor { through: if is_last { goal } else { through }, source: name.into() };
        }
        *has_more |= !is_last;
        // Levels jump to a snapshot that is ahead. Orders wait, since a jump would hide their events.
        let is_overtaken =
            current.iter().any(|(_, other)| cursor.through < other.through && other.through <= limit);
        Ok(!is_last || !is_overtaken || self.is_order_level)
    }

    /// Makes a published book equal to a leg's with the fewest changes.
    pub fn copy(&mut self, symbol: &str, leg: Leg) -> Result<()> {
        let Known { book: from, through, .. } = leg.engine.known(symbol).expect("a live book");
        let entry = self.touch(symbol);
        match entry.book.orders_mut().zip(from.orders()) {
            Some((orders, from)) => {
                let mut resting = from.all();
                resting.sort_by_key(|resting| resting.priority);
                reconcile(orders, &resting.iter().map(|resting| &resting.order).collect::<Vec<_>>())?;
            }
            None => entry.book.ladder_mut().replace(&Levels::new(from.ladder().levels().collect())),
        }
        if !entry.publisher.is_live() {
            entry.book.discard_changes();
        }
        entry.book.advance_to(from.as_of, from.digests());
        (entry.book.unbroken_since, entry.book.cursor) =
            (through, Cursor { through, source: leg.name.into() });
        let journal = &mut leg.engine.entries[symbol].book.journal;
        journal.after = journal.after.min(through);
        Ok(())
    }

    /// Clears a published book's height. It keeps its contents, to be corrected by `copy`.
    pub fn retract(&mut self, symbol: &str) {
        let book = &mut self.entries[symbol].book;
        (book.history, book.cursor) = (History::default(), Cursor::default());
    }
}

/// The highest height at which two legs are known to agree, or 0 if there is none yet.
fn confirmed_height(current: &CurrentLegs) -> i64 {
    let pairs = current.iter().enumerate().flat_map(|(at, a)| current[..at].iter().map(move |b| (a.1, b.1)));
    let agreed = pairs.filter_map(|(a, b)| {
        let height = a.book.journal.compared.min(b.book.journal.compared);
        (height >= a.since.max(b.since)).then_some(height)
    });
    agreed.max().unwrap_or(0)
}

/// Compares each live book of each leg, at the heights that are new to it, with the other legs' and the
/// published ones. Returns the first height at which a book differs, until that is resolved.
pub fn differences(published: &[&Engine], legs: &mut [Leg]) -> Vec<(String, i64)> {
    let mut found = Vec::new();
    for number in 0..legs.len() {
        for index in 0..legs[number].engine.entries.len() {
            let engine = &*legs[number].engine;
            let (symbol, entry) = engine.entries.get_index(index).expect("an index in range");
            let compared = entry.book.journal.compared;
            let Some(ours) = Known::of(&entry.book, engine.complete_through)
                .filter(|ours| entry.publisher.is_live() && ours.through != compared)
            else {
                continue;
            };
            let others = legs.iter().enumerate().filter(|(other, _)| *other != number);
            let others = others.map(|(_, leg)| leg.engine.known_live(symbol));
            let others = others.chain(published.iter().map(|engine| engine.known(symbol))).flatten();
            let difference = others.filter_map(|other| ours.first_difference(other, compared)).min();
            found.extend(difference.map(|height| (symbol.to_string(), height)));
            let compared = difference.map_or(ours.through, |height| height - 1);
            legs[number].engine.entries[index].book.journal.compared = compared;
        }
    }
    found
}

/// Frees the steps that no published book still needs: all of them, for a leg that is not current.
pub fn release(published: &[&Engine], legs: &mut [Leg]) {
    for Leg { engine, is_current, .. } in legs {
        let is_order_level = engine.is_order_level;
        for (symbol, entry) in &mut engine.entries {
            let Some(last) = entry.book.journal.steps.back() else { continue };
            let followers =
                published.iter().filter(|books| *is_current && (is_order_level || !books.is_order_level));
            let cursors = followers.filter_map(|books| Some(books.entries.get(symbol)?.book.cursor.through));
            entry.book.journal.release(cursors.fold(last.height(), i64::min));
        }
    }
}
