//! The resting orders of one book.
//!
//! No queue is kept for a level. Each order has a priority that is unique in the book, and a queue is its
//! orders sorted by that.

use crate::{
    Decimal, HashMap, Place, Quantity, RETAINED_CHANGES, Result,
    decimal::WHOLE_DIGITS,
    digest::Digest,
    error::{contradiction, invalid},
    ladder::Ladder,
    order::{Event, Order, OrderStatus},
    require_within_limit,
};

/// The distance between the priorities of two orders that joined the back of a queue consecutively.
pub const PRIORITY_STEP: u32 = 1 << 20;

#[derive(Debug)]
pub struct Resting {
    pub order: Order,
    pub priority: i64,
    /// The distance to the nearest priority ahead that may be taken.
    pub priority_gap: u32,
    /// The insertion number, which gives the orders a deterministic sequence.
    arrival: u64,
}

/// In the order of the Avro enum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Add,
    Update,
    Remove,
}

/// Where a change put an order in its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    Kept,
    Back,
    Before(u64),
}

impl Position {
    pub fn placed(before: Option<u64>) -> Self {
        before.map_or(Self::Back, Self::Before)
    }

    pub fn before(self) -> Option<u64> {
        if let Self::Before(id) = self { Some(id) } else { None }
    }
}

/// One row of an order diff.
#[derive(Debug)]
pub struct OrderChange {
    pub action: Action,
    pub status: OrderStatus,
    pub order: Order,
    pub priority: i64,
    pub position: Position,
}

/// After an error the book may be partly updated, and must be cleared.
#[derive(Debug, Default)]
pub struct OrderBook {
    /// The orders' totals. An order of size zero is not counted.
    pub ladder: Ladder,
    /// The ladder stays empty: a merged feed's levels are kept apart from its orders.
    pub omits_levels: bool,
    pub last_priority: i64,
    /// Boxed, since under churn most of a hash table's slots are empty.
    resting: HashMap<u64, Box<Resting>>,
    arrivals: u64,
    digest: Digest,
    changes: Vec<OrderChange>,
}

impl OrderBook {
    pub fn len(&self) -> usize {
        self.resting.len()
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn reserve(&mut self, orders: usize) {
        self.resting.reserve(orders);
    }

    pub fn get(&self, id: u64) -> Option<&Resting> {
        self.resting.get(&id).map(Box::as_ref)
    }

    pub fn all(&self) -> Vec<&Resting> {
        self.select(|_| true)
    }

    /// The orders that `keep` accepts, in the sequence in which they were inserted.
    pub fn select(&self, keep: impl Fn(&Order) -> bool) -> Vec<&Resting> {
        let kept = self.resting.values().filter(|resting| keep(&resting.order));
        let mut found: Vec<_> = kept.map(|resting| (resting.arrival, resting.as_ref())).collect();
        found.sort_unstable_by_key(|(arrival, _)| *arrival);
        found.into_iter().map(|(_, resting)| resting).collect()
    }

    pub fn apply(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Add { order, before, status } => self.add(order, before, Action::Add, status),
            Event::Resize { id, size, old_size, side, price, status } => {
                let differs = |Resting { order, .. }: &Resting| {
                    old_size.is_some_and(|size| size != order.size)
                        || side.is_some_and(|side| side != order.place.side)
                        || price.is_some_and(|price| price != order.place.price)
                };
                if self.get(id).is_some_and(differs) {
                    return Err(contradiction!(
                        "order differs: the venue had another size or price for {id}"
                    ));
                }
                self.resize(id, size, status)
            }
            Event::Remove { id, status } => self.remove(id, status),
            Event::Upsert { id, if_resting, if_new } => {
                self.apply(if self.resting.contains_key(&id) { *if_resting } else { *if_new }?)
            }
        }
    }

    /// Applies a change from an equal book. The priorities are this book's own.
    pub fn repeat(
        &mut self,
        OrderChange { action, status, order, position, .. }: &OrderChange,
    ) -> Result<()> {
        let before = position.before();
        match (action, position) {
            (Action::Add, _) => self.add(order.clone(), before, Action::Add, status.clone()),
            (Action::Remove, _) => self.remove(order.id, status.clone()),
            (Action::Update, Position::Kept) => self.resize(order.id, order.size, status.clone()),
            (Action::Update, _) => self.requeue(order.id, order.size, before),
        }
    }

    pub fn remove(&mut self, id: u64, status: OrderStatus) -> Result<()> {
        let Resting { order, priority, .. } = self.take(id)?;
        let position = Position::Kept;
        self.changes.push(OrderChange { action: Action::Remove, status, order, priority, position });
        Ok(())
    }

    pub fn resize(&mut self, id: u64, size: Decimal, status: OrderStatus) -> Result<()> {
        let Some(Resting { order, priority, .. }) = self.resting.get_mut(&id).map(Box::as_mut) else {
            return Err(contradiction!("unknown order: {id} was updated"));
        };
        if !self.omits_levels {
            adjust_level(&mut self.ladder, order.place, order.size, size)?;
        }
        self.digest.remove(order.digest());
        order.size = size;
        self.digest.add(order.digest());
        self.changes.push(OrderChange {
            action: Action::Update,
            status,
            order: order.clone(),
            priority: *priority,
            position: Position::Kept,
        });
        Ok(())
    }

    /// Moves a resting order to the back of its queue, or to just ahead of `before`, as one update.
    pub fn requeue(&mut self, id: u64, size: Decimal, before: Option<u64>) -> Result<()> {
        let order = Order { size, ..self.take(id)?.order };
        self.add(order, before, Action::Update, None)
    }

    /// Inserts an order whose priority is already known, and reports no change of orders.
    pub fn insert(&mut self, order: Order, priority: i64, priority_gap: u32) -> Result<()> {
        self.require_new(order.id)?;
        require_within_limit(self.len() + 1, "orders in a book")?;
        if !self.omits_levels {
            adjust_level(&mut self.ladder, order.place, Decimal::ZERO, order.size)?;
        }
        self.digest.add(order.digest());
        self.arrivals += 1;
        self.resting
            .insert(order.id, Box::new(Resting { order, priority, priority_gap, arrival: self.arrivals }));
        Ok(())
    }

    /// Every change of an order since `discard_changes`, in sequence.
    pub fn changes(&self) -> &[OrderChange] {
        &self.changes
    }

    pub fn take_changes(&mut self) -> Vec<OrderChange> {
        std::mem::take(&mut self.changes)
    }

    pub fn discard_changes(&mut self) {
        self.changes.clear();
        self.changes.shrink_to(RETAINED_CHANGES);
    }

    fn add(&mut self, order: Order, before: Option<u64>, action: Action, status: OrderStatus) -> Result<()> {
        let (priority, gap) = match before {
            Some(before) => self.priority_ahead_of(before, &order)?,
            None => {
                self.last_priority += i64::from(PRIORITY_STEP);
                (self.last_priority, PRIORITY_STEP)
            }
        };
        let position = Position::placed(before);
        self.changes.push(OrderChange { action, status, order: order.clone(), priority, position });
        self.insert(order, priority, gap)
    }

    fn take(&mut self, id: u64) -> Result<Resting> {
        let resting =
            self.resting.remove(&id).ok_or_else(|| contradiction!("unknown order: {id} was removed"))?;
        if !self.omits_levels {
            adjust_level(&mut self.ladder, resting.order.place, resting.order.size, Decimal::ZERO)?;
        }
        self.digest.remove(resting.order.digest());
        Ok(*resting)
    }

    /// Halves the gap ahead of `before`, and returns the priority in its middle with the gap that it has.
    fn priority_ahead_of(&mut self, before: u64, order: &Order) -> Result<(i64, u32)> {
        self.require_new(order.id)?;
        match self.resting.get_mut(&before).filter(|next| next.order.place == order.place) {
            None => Err(contradiction!(
                "unknown order: {} went ahead of {before}, which is not at its price",
                order.id
            )),
            Some(next) if next.priority_gap >= 2 => {
                next.priority_gap /= 2;
                Ok((next.priority - i64::from(next.priority_gap), next.priority_gap))
            }
            Some(_) => {
                self.renumber(order.place)?;
                self.priority_ahead_of(before, order)
            }
        }
    }

    /// Gives a queue new priorities, each with a full gap.
    fn renumber(&mut self, place: Place) -> Result<()> {
        let mut queue = self.select(|order| order.place == place);
        queue.sort_by_key(|resting| resting.priority);
        let queue: Vec<_> = queue.iter().map(|resting| (resting.order.id, resting.order.size)).collect();
        queue.into_iter().try_for_each(|(id, size)| self.requeue(id, size, None))
    }

    fn require_new(&self, id: u64) -> Result<()> {
        if self.resting.contains_key(&id) { Err(contradiction!("order added twice: {id}")) } else { Ok(()) }
    }
}

/// Updates a level's total for one order whose size goes from `old` to `new`.
fn adjust_level(ladder: &mut Ladder, place: Place, old: Decimal, new: Decimal) -> Result<()> {
    ladder.update(place, |level| {
        let (total, count) =
            level.map_or((Decimal::ZERO, 0), |level| (level.size, level.orders.unwrap_or(0)));
        let size = (total - old).checked_add(new).ok_or_else(|| {
            invalid!(
                "the total at {} is over the limit of {WHOLE_DIGITS} digits before the point",
                place.price
            )
        })?;
        Ok(Quantity { size, orders: Some(count + u32::from(!new.is_zero()) - u32::from(!old.is_zero())) })
    })
}
