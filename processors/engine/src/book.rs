//! One book's contents, whatever its feed. It knows nothing of status or messages.

use crate::{
    Role,
    digest::{Digest, Digests, History},
    journal::{Journal, Step},
    ladder::Ladder,
    merge::Cursor,
    order_book::OrderBook,
};

/// The venue's time and height at a change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AsOf {
    /// The venue's clock, in ns.
    pub ts_event: Option<i64>,
    /// A block height or an update id.
    pub height: Option<i64>,
}

#[derive(Debug)]
pub enum Depth {
    Levels(Ladder),
    Orders(OrderBook),
}

#[derive(Debug)]
pub struct Book {
    pub depth: Depth,
    pub as_of: AsOf,
    pub history: History,
    /// In a merged feed: from this height on, the history lacks no block.
    pub unbroken_since: i64,
    /// Used only by a leg's book.
    pub journal: Journal,
    /// Used only by a merged feed's published book.
    pub cursor: Cursor,
}

impl Book {
    pub fn new(is_order_level: bool, role: Role) -> Self {
        let depth = if is_order_level {
            let mut orders = OrderBook::default();
            orders.omits_levels = role == Role::Orders;
            Depth::Orders(orders)
        } else {
            Depth::Levels(Ladder::default())
        };
        Self {
            depth,
            as_of: AsOf::default(),
            history: History::default(),
            unbroken_since: 0,
            journal: Journal::default(),
            cursor: Cursor::default(),
        }
    }

    pub fn ladder(&self) -> &Ladder {
        match &self.depth {
            Depth::Levels(ladder) | Depth::Orders(OrderBook { ladder, .. }) => ladder,
        }
    }

    pub fn ladder_mut(&mut self) -> &mut Ladder {
        match &mut self.depth {
            Depth::Levels(ladder) | Depth::Orders(OrderBook { ladder, .. }) => ladder,
        }
    }

    pub fn orders(&self) -> Option<&OrderBook> {
        match &self.depth {
            Depth::Orders(orders) => Some(orders),
            Depth::Levels(_) => None,
        }
    }

    pub fn orders_mut(&mut self) -> Option<&mut OrderBook> {
        match &mut self.depth {
            Depth::Orders(orders) => Some(orders),
            Depth::Levels(_) => None,
        }
    }

    pub fn digests(&self) -> Digests {
        Digests { levels: self.ladder().digest(), orders: self.orders().map_or(Digest(0), OrderBook::digest) }
    }

    /// Call once all the changes of one block or update have been applied.
    pub fn advance(&mut self, as_of: AsOf) {
        self.advance_to(as_of, self.digests());
    }

    /// The same for a published book, which has the digests of the leg that it follows.
    pub fn advance_to(&mut self, as_of: AsOf, digests: Digests) {
        self.as_of = as_of;
        if let Some(height) = as_of.height {
            self.history.record(height, digests);
        }
    }

    /// Moves a leg's changes into its journal. Call it before `advance`. Returns whether any level changed.
    pub fn record_step(&mut self, as_of: AsOf) -> bool {
        let levels = self.ladder_mut().take_changes();
        let orders = self.orders_mut().map(OrderBook::take_changes).unwrap_or_default();
        let has_changed = !levels.is_empty();
        self.journal.push(Step { as_of, levels, orders }, self.as_of.height);
        has_changed
    }

    /// The same for a leg's book that was replaced by a snapshot, which skipped blocks.
    pub fn record_break(&mut self, height: i64) {
        self.discard_changes();
        (self.unbroken_since, self.journal) = (height, Journal::starting_at(height));
    }

    /// Call once the changes have been published, or if a snapshot will be published instead.
    pub fn discard_changes(&mut self) {
        self.ladder_mut().discard_changes();
        self.orders_mut().map(OrderBook::discard_changes);
    }
}
