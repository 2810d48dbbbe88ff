//! The books of one run, each with its publisher.

use crate::{
    AsOf, Error, IndexMap, Levels, Result, Role, Run, Status, Symbol,
    book::Book,
    digest::Digests,
    ladder::Ladder,
    parse::{Block, listed_orders},
    publisher::{Output, Publisher},
    reconcile::reconcile,
    require_within_limit,
};

#[derive(Debug)]
pub struct Entry {
    pub book: Book,
    pub publisher: Publisher,
    /// The `ts_recv` of the last order event that was applied.
    pub ts_last_event: i64,
    is_touched: bool,
}

/// A method that takes a symbol panics unless that symbol has been added.
#[derive(Debug)]
pub struct Engine {
    pub(crate) run: Run,
    pub(crate) is_order_level: bool,
    pub(crate) entries: IndexMap<Symbol, Entry>,
    /// The indexes of the entries that may have changed since the last `publish`.
    touched: Vec<usize>,
    /// The source has sent every change up to this height, for books that did not change too.
    pub complete_through: i64,
    /// The number of order events skipped because their book was not live.
    pub ignored_events: usize,
    pub progress: Progress,
}

/// The newest blocks that a leg's books have reached, since this was last taken.
#[derive(Debug, Default)]
pub struct Progress {
    pub snapshot: Option<AsOf>,
    /// The newest block that changed a level.
    pub change: Option<AsOf>,
}

impl Engine {
    pub fn new(run: Run, is_order_level: bool) -> Self {
        Self {
            run,
            is_order_level,
            entries: IndexMap::default(),
            touched: Vec::new(),
            complete_through: 0,
            ignored_events: 0,
            progress: Progress::default(),
        }
    }

    /// Adds an empty book that is down.
    pub fn add(&mut self, symbol: &str) -> &mut Entry {
        let (book, publisher) =
            (Book::new(self.is_order_level, self.run.role), Publisher::new(&self.run, symbol));
        self.entries.entry(symbol.into()).or_insert(Entry {
            book,
            publisher,
            ts_last_event: 0,
            is_touched: false,
        })
    }

    /// Call it after `publish`.
    pub fn remove(&mut self, symbol: &str) {
        assert!(self.touched.is_empty(), "a removal moves another entry");
        self.entries.swap_remove(symbol);
    }

    pub fn get(&self, symbol: &str) -> &Entry {
        &self.entries[symbol]
    }

    pub fn set_status(&mut self, symbol: &str, status: Status, reason: String) {
        self.touch(symbol).publisher.set_status(status, reason);
    }

    /// Republishes a book's status, with a new reason.
    pub fn repeat_status(&mut self, symbol: &str, reason: String) {
        let publisher = &mut self.touch(symbol).publisher;
        (publisher.sent_status, publisher.reason) = (None, reason);
    }

    /// Empties a book, and forgets its digests and unpublished changes.
    pub fn clear(&mut self, symbol: &str) {
        self.entries[symbol].book = Book::new(self.is_order_level, self.run.role);
    }

    pub fn apply_levels(&mut self, symbol: &str, changes: &Levels, as_of: AsOf) -> Result<()> {
        let count = self.change_ladder(symbol, as_of, true, |ladder| ladder.apply(changes));
        require_within_limit(count, "levels in a book")
    }

    pub fn replace_levels(&mut self, symbol: &str, snapshot: &Levels, as_of: AsOf) {
        self.change_ladder(symbol, as_of, false, |ladder| ladder.replace(snapshot));
    }

    pub fn trim(&mut self, symbol: &str, depth: usize) {
        self.change_ladder(symbol, self.get(symbol).book.as_of, true, |ladder| ladder.trim(depth));
    }

    /// The symbols in a block that have not been added.
    pub fn new_symbols<'a>(&self, block: &'a Block) -> Vec<&'a str> {
        block.symbols().filter(|symbol| !self.entries.contains_key(*symbol)).collect()
    }

    /// Applies a block's events to the live books, and takes them out of the block.
    ///
    /// Returns each book's first error. Such a book is partly updated, and must be cleared.
    pub fn apply_orders(&mut self, block: &mut Block, now: i64) -> Vec<(String, Error)> {
        let mut failures = Vec::new();
        for (symbol, events) in std::mem::take(&mut block.events) {
            let Some(index) = self.entries.get_index_of(&symbol) else { continue };
            if !self.entries[index].publisher.is_live() {
                self.ignored_events += events.len();
                continue;
            }
            let entry = self.touch_index(index);
            entry.ts_last_event = now;
            let orders = entry.book.orders_mut().expect("an order-level engine");
            match events.into_iter().try_for_each(|event| orders.apply(event?)) {
                Ok(()) => self.advance(index, block.as_of, true),
                Err(error) => failures.push((symbol.into(), error)),
            }
        }
        failures
    }

    /// Makes one book equal to its part of a snapshot, which is empty if the snapshot does not name it.
    /// That part is taken out, so that the next book can reuse its memory.
    pub fn replace_orders(&mut self, symbol: &str, snapshot: &mut Block) -> Result<()> {
        let events = snapshot.events.get_mut(symbol).map(std::mem::take).unwrap_or_default();
        let listed = listed_orders(&events)?;
        let index = self.index_of(symbol);
        let Entry { book, publisher, .. } = self.touch_index(index);
        reconcile(book.orders_mut().expect("an order-level engine"), &listed)?;
        let is_live = publisher.is_live();
        if !is_live {
            book.discard_changes(); // per book, to bound memory for a whole-market snapshot
        }
        self.advance(index, snapshot.as_of, is_live);
        Ok(())
    }

    /// A book's digests at a height. `None` if that is before its history, or has not been reached.
    pub fn digests_at(&self, symbol: &str, height: i64) -> Option<Digests> {
        self.get(symbol).book.history.at(height, self.complete_through)
    }

    /// The messages for every change of contents or status since the last call, and the live books that
    /// were not published because they are crossed.
    pub fn publish(&mut self, now: i64) -> (Output, Vec<String>) {
        let (mut out, mut crossed) = (Output::new(now), Vec::new());
        for index in self.touched.drain(..) {
            let (symbol, entry) =
                self.entries.get_index_mut(index).expect("nothing is removed before `publish`");
            entry.is_touched = false;
            if entry.publisher.publish(&mut entry.book, &mut out).is_err() {
                crossed.push(symbol.to_string());
            }
        }
        (out, crossed)
    }

    /// Snapshots of the live books that have had none since `snapshot_since`, heartbeats for the books
    /// that have had no message after `quiet_since`, and the quotes that are due. Call it after `publish`.
    pub fn heartbeat(&mut self, now: i64, snapshot_since: i64, quiet_since: i64) -> Output {
        let mut out = Output::new(now);
        for Entry { book, publisher, .. } in self.entries.values_mut() {
            publisher.refresh(book, snapshot_since, &mut out);
            publisher.send_quote_if_due(quiet_since, &mut out);
            publisher.send_heartbeats(book, quiet_since, &mut out);
        }
        out
    }

    /// Returns how many levels the book then has.
    fn change_ladder(
        &mut self,
        symbol: &str,
        as_of: AsOf,
        is_next: bool,
        change: impl FnOnce(&mut Ladder),
    ) -> usize {
        assert!(!self.is_order_level, "an order-level book's levels follow from its orders");
        let index = self.index_of(symbol);
        change(self.touch_index(index).book.ladder_mut());
        self.advance(index, as_of, is_next);
        self.entries[index].book.ladder().len()
    }

    /// Ends a block. `is_next` says that the book has missed none before it.
    fn advance(&mut self, index: usize, as_of: AsOf, is_next: bool) {
        let (book, progress) = (&mut self.entries[index].book, &mut self.progress);
        let newer = |last: Option<AsOf>| last.filter(|last| last.height > as_of.height).or(Some(as_of));
        if let Some(height) = as_of.height.filter(|_| self.run.role == Role::Leg) {
            if !is_next {
                book.record_break(height);
                progress.snapshot = newer(progress.snapshot);
            } else if book.record_step(as_of) {
                progress.change = newer(progress.change);
            }
        }
        book.advance(as_of);
    }

    fn index_of(&self, symbol: &str) -> usize {
        self.entries.get_index_of(symbol).expect("a symbol that has been added")
    }

    pub(crate) fn touch(&mut self, symbol: &str) -> &mut Entry {
        self.touch_index(self.index_of(symbol))
    }

    pub(crate) fn touch_index(&mut self, index: usize) -> &mut Entry {
        let entry = &mut self.entries[index];
        if !std::mem::replace(&mut entry.is_touched, true) {
            self.touched.push(index);
        }
        entry
    }
}
