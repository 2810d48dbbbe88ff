//! QuickNode's two order-level streams. The messages mirror `protos/orderbook.proto`.
//!
//! Repeated messages are kept as bytes and decoded one at a time into a reused struct, which saves
//! allocating each of their strings.

use std::sync::Arc;

use prost::{Message, Oneof, bytes::Bytes, encoding};
use xxhash_rust::xxh3::xxh3_64;

use super::{Block, TRIGGERED, as_of, nanoseconds, node, optional, place, side, size, user};
use crate::{
    Error, MAX_ENTRIES, OrderStatuses, Result,
    error::invalid,
    order::{Detail, Event, Order},
    order_statuses::Report,
    require_within_limit,
};

#[derive(Message)]
struct L4BookUpdatesUpdate {
    #[prost(uint64, tag = "1")]
    time: u64,
    #[prost(uint64, tag = "2")]
    height: u64,
    #[prost(bytes = "bytes", repeated, tag = "3")]
    diffs: Vec<Bytes>,
    #[prost(bool, tag = "4")]
    snapshot: bool,
}

#[derive(Message)]
struct L4OrderDiff {
    #[prost(int32, tag = "1")]
    diff_type: i32,
    #[prost(string, tag = "2")]
    coin: String,
    #[prost(uint64, tag = "3")]
    oid: u64,
    #[prost(string, tag = "4")]
    user: String,
    #[prost(string, tag = "5")]
    side: String,
    #[prost(string, tag = "6")]
    px: String,
    #[prost(string, tag = "7")]
    sz: String,
}

const NEW: i32 = 1;
const UPDATE: i32 = 2;
const REMOVE: i32 = 3;

#[derive(Message)]
struct L4BookUpdate {
    #[prost(oneof = "Update", tags = "1, 2")]
    update: Option<Update>,
}

#[derive(Oneof)]
enum Update {
    #[prost(message, tag = "1")]
    Snapshot(L4BookSnapshot),
    #[prost(message, tag = "2")]
    Diff(L4BookDiff),
}

#[derive(Message)]
struct L4BookSnapshot {
    #[prost(string, tag = "1")]
    coin: String,
    #[prost(uint64, tag = "2")]
    time: u64,
    #[prost(uint64, tag = "3")]
    height: u64,
    #[prost(bytes = "bytes", repeated, tag = "4")]
    bids: Vec<Bytes>,
    #[prost(bytes = "bytes", repeated, tag = "5")]
    asks: Vec<Bytes>,
}

#[derive(Message)]
struct L4BookDiff {
    #[prost(uint64, tag = "1")]
    time: u64,
    #[prost(uint64, tag = "2")]
    height: u64,
    #[prost(bytes = "bytes", tag = "3")]
    data: Bytes,
}

/// Without `coin` and `side`, which the snapshot already gives.
#[derive(Message)]
struct L4Order {
    #[prost(string, tag = "1")]
    user: String,
    #[prost(string, tag = "4")]
    limit_px: String,
    #[prost(string, tag = "5")]
    sz: String,
    #[prost(uint64, tag = "6")]
    oid: u64,
    #[prost(uint64, tag = "7")]
    timestamp: u64,
    #[prost(string, tag = "8")]
    trigger_condition: String,
    #[prost(bool, tag = "9")]
    is_trigger: bool,
    #[prost(string, tag = "10")]
    trigger_px: String,
    #[prost(bool, tag = "11")]
    is_position_tpsl: bool,
    #[prost(bool, tag = "12")]
    reduce_only: bool,
    #[prost(string, tag = "13")]
    order_type: String,
    #[prost(string, tag = "14")]
    tif: String,
    #[prost(string, tag = "15")]
    cloid: String,
}

/// A message of `StreamL4BookUpdates`.
pub fn l4_updates(payload: &[u8]) -> Result<Block> {
    require_few_fields(payload, false)?;
    let message = L4BookUpdatesUpdate::decode(Bytes::copy_from_slice(payload))?;
    let mut block = Block::new(message.time, message.height, message.snapshot)?;
    block.has_unknown_fields = message.encoded_len() < payload.len();
    block.checksum = xxh3_64(payload);
    block.events.reserve(message.diffs.len().min(256));
    let mut diff = L4OrderDiff::default();
    for bytes in &message.diffs {
        diff.clear();
        diff.merge(bytes.as_ref())?;
        block.events_of(&diff.coin)?.push(diff.event());
    }
    Ok(block)
}

/// A message of `StreamL4Book`. A diff that names no coin belongs to `coin`.
pub fn l4_book(payload: &[u8], coin: &str) -> Result<Block> {
    let message = L4BookUpdate::read(payload)?;
    let mut block = match message.contents()? {
        Update::Snapshot(snapshot) => snapshot.block()?,
        Update::Diff(diff) => {
            let mut block = Block::new(diff.time, diff.height, false)?;
            node::read_events(diff.json()?, coin, &mut block)?;
            block
        }
    };
    block.has_unknown_fields = message.encoded_len() < payload.len();
    block.checksum = xxh3_64(payload);
    Ok(block)
}

/// The statuses in a diff of `StreamL4Book`, or the stop orders that wait in a snapshot.
pub fn order_statuses(payload: &[u8]) -> Result<OrderStatuses> {
    match L4BookUpdate::read(payload)?.contents()? {
        Update::Snapshot(snapshot) => snapshot.stops(),
        Update::Diff(diff) => node::read_statuses(diff.json()?, as_of(diff.time, diff.height)?),
    }
}

impl L4BookUpdate {
    fn read(payload: &[u8]) -> Result<Self> {
        require_few_fields(payload, true)?;
        Ok(Self::decode(Bytes::copy_from_slice(payload))?)
    }

    fn contents(&self) -> Result<&Update> {
        self.update.as_ref().ok_or_else(|| invalid!("a message is neither a snapshot nor a diff"))
    }
}

impl L4BookDiff {
    fn json(&self) -> Result<&str> {
        std::str::from_utf8(&self.data).map_err(|error| invalid!("{error}"))
    }
}

/// Counts a large message's fields before it is decoded, since an empty one of two bytes decodes to many.
/// With `is_wrapped`, they are one level down.
fn require_few_fields(payload: &[u8], is_wrapped: bool) -> Result<()> {
    if payload.len() <= 2 * MAX_ENTRIES {
        return Ok(());
    }
    require_within_limit(count_fields(payload, is_wrapped)?, "orders in a message")
}

fn count_fields(mut message: &[u8], is_wrapped: bool) -> Result<usize> {
    let mut count = 0;
    while !message.is_empty() {
        let (tag, wire_type) = encoding::decode_key(&mut message)?;
        let field = message;
        encoding::skip_field(wire_type, tag, &mut message, Default::default())?;
        let mut value = &field[..field.len() - message.len()];
        count += 1;
        if is_wrapped && tag <= 2 && wire_type == encoding::WireType::LengthDelimited {
            encoding::decode_varint(&mut value)?;
            count += count_fields(value, false)?;
        }
    }
    Ok(count)
}

impl L4OrderDiff {
    fn event(&self) -> Result<Event> {
        let (id, status) = (self.oid, None);
        match self.diff_type {
            NEW => {
                let (user, place, size) = (user(&self.user)?, place(&self.side, &self.px)?, size(&self.sz)?);
                Ok(Event::Add { order: Order { id, user, place, size, detail: None }, before: None, status })
            }
            UPDATE => {
                let (size, side, price) = (size(&self.sz)?, Some(side(&self.side)?), Some(self.px.parse()?));
                Ok(Event::Resize { id, size, old_size: None, side, price, status })
            }
            REMOVE => Ok(Event::Remove { id, status }),
            other => Err(invalid!("diff type {other} is unknown")),
        }
    }
}

impl L4BookSnapshot {
    fn block(&self) -> Result<Block> {
        let mut block = Block::new(self.time, self.height, true)?;
        let (events, mut listed) = (block.events_of(&self.coin)?, L4Order::default());
        for (side, orders) in [("B", &self.bids), ("A", &self.asks)] {
            for bytes in orders {
                listed.clear();
                listed.merge(bytes.as_ref())?;
                if listed.is_resting() {
                    events.push(listed.order(side).map(|order| Event::Add {
                        order,
                        before: None,
                        status: None,
                    }));
                }
            }
        }
        Ok(block)
    }

    fn stops(&self) -> Result<OrderStatuses> {
        let mut reports = Vec::new();
        for (side, orders) in [("B", &self.bids), ("A", &self.asks)] {
            for bytes in orders {
                let listed = L4Order::decode(bytes.as_ref())?;
                if !listed.is_resting() {
                    reports.push(listed.order(side).map(untriggered));
                }
            }
        }
        Ok(OrderStatuses::new(as_of(self.time, self.height)?, reports.into_iter()))
    }
}

fn untriggered(stop: Order) -> Report {
    Report {
        status: "untriggered".into(),
        id: stop.id,
        user: Some(stop.user),
        side: Some(stop.place.side),
        price: Some(stop.place.price),
        size: Some(stop.size),
        original_size: None,
        detail: stop.detail.map(Arc::unwrap_or_clone).unwrap_or_default(),
    }
}

impl L4Order {
    /// A stop order is listed before it triggers, but does not rest.
    fn is_resting(&self) -> bool {
        !self.is_trigger || self.trigger_condition == TRIGGERED
    }

    fn order(&self, side: &str) -> Result<Order> {
        let detail = Detail {
            ts_placed: Some(nanoseconds(self.timestamp)?).filter(|ts| *ts != 0),
            order_type: optional(&self.order_type)?,
            time_in_force: optional(&self.tif)?,
            client_id: optional(&self.cloid)?,
            reduce_only: Some(self.reduce_only),
            is_trigger: Some(self.is_trigger || self.trigger_condition == TRIGGERED),
            trigger_condition: optional(&self.trigger_condition)?,
            trigger_price: (!self.trigger_px.is_empty()).then(|| self.trigger_px.parse()).transpose()?,
            is_position_tpsl: Some(self.is_position_tpsl),
        };
        Ok(Order {
            id: self.oid,
            user: user(&self.user)?,
            place: place(side, &self.limit_px)?,
            size: size(&self.sz)?,
            detail: Some(Arc::new(detail)),
        })
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        invalid!("{error}")
    }
}
