//! One book's contents, whatever its feed. It knows nothing of status or messages.

use crate::{
    digest::{Digest, Digests, History},
    ladder::Ladder,
    order_book::OrderBook,
};

/// How far the venue had got when it made a change.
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
}

impl Book {
    pub fn new(is_order_level: bool) -> Self {
        let depth = if is_order_level {
            Depth::Orders(OrderBook::default())
        } else {
            Depth::Levels(Ladder::default())
        };
        Self { depth, as_of: AsOf::default(), history: History::default() }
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
        self.as_of = as_of;
        if let Some(height) = as_of.height {
            self.history.record(height, self.digests());
        }
    }

    /// Call once the changes have been published, or if the book will be published whole.
    pub fn discard_changes(&mut self) {
        self.ladder_mut().discard_changes();
        self.orders_mut().map(OrderBook::discard_changes);
    }
}
