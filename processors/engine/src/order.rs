//! An order, and the events that a venue reports about it.

use std::sync::Arc;

use crate::{Decimal, Place, Result, Side, digest::Digest};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub id: u64,
    pub user: User,
    pub place: Place,
    pub size: Decimal,
    pub detail: Option<Arc<Detail>>,
}

impl Order {
    pub fn digest(&self) -> Digest {
        Digest::of(self.place, self.size, self.id)
    }
}

/// An order's terms, on the feeds that give them. `schemas/order-diffs.avsc` documents each field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Detail {
    pub ts_placed: Option<i64>,
    pub order_type: Option<Box<str>>,
    pub time_in_force: Option<Box<str>>,
    pub client_id: Option<Box<str>>,
    pub reduce_only: Option<bool>,
    pub is_trigger: Option<bool>,
    pub trigger_condition: Option<Box<str>>,
    pub trigger_price: Option<Decimal>,
    pub is_position_tpsl: Option<bool>,
}

/// An order's owner, in lower case. A wallet address is held as its bytes, which needs no allocation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum User {
    Address([u8; 20]),
    Other(Box<str>),
}

impl User {
    pub fn new(text: &str) -> Self {
        let address =
            || const_hex::decode_to_array(text.strip_prefix("0x").filter(|hex| hex.len() == 40)?).ok();
        address().map_or_else(|| Self::Other(text.to_lowercase().into()), Self::Address)
    }

    pub fn with_text<T>(&self, read: impl FnOnce(&str) -> T) -> T {
        match self {
            Self::Address(bytes) => read(const_hex::Buffer::<20, true>::new().format(bytes)),
            Self::Other(text) => read(text),
        }
    }
}

/// The venue's status for a change, such as `filled` or `canceled`.
pub type OrderStatus = Option<Box<str>>;

#[derive(Clone, Debug)]
pub enum Event {
    /// Joins the back of its queue, or goes just ahead of the order `before`.
    Add {
        order: Order,
        before: Option<u64>,
        status: OrderStatus,
    },
    /// Keeps its position in the queue. The venue may also say what size it had, or where it rests.
    Resize {
        id: u64,
        size: Decimal,
        old_size: Option<Decimal>,
        side: Option<Side>,
        price: Option<Decimal>,
        status: OrderStatus,
    },
    Remove {
        id: u64,
        status: OrderStatus,
    },
    /// For a format that does not say whether an order is new. Only the branch that applies must be valid.
    Upsert {
        id: u64,
        if_resting: Box<Result<Event>>,
        if_new: Box<Result<Event>>,
    },
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_user_comes_back_in_lower_case() {
        for text in [format!("0x{}", "Ab".repeat(20)), format!("0x0x{}", "Ab".repeat(19)), "0xÄ".into()] {
            assert_eq!(User::new(&text).with_text(str::to_owned), text.to_lowercase());
        }
    }
}
