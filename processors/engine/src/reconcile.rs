//! Makes an order book equal to a snapshot with the fewest changes.

use crate::{
    HashMap, IndexMap, Place, Result,
    error::invalid,
    order::{Event, Order},
    order_book::OrderBook,
};

/// `snapshot` is in queue order. Orders that keep their size and their relative position do not change.
pub fn reconcile(book: &mut OrderBook, snapshot: &[&Order]) -> Result<()> {
    let places: HashMap<u64, Place> = snapshot.iter().map(|order| (order.id, order.place)).collect();
    if places.len() != snapshot.len() {
        return Err(invalid!("a snapshot lists an order twice"));
    }
    let gone = book.select(|order| places.get(&order.id) != Some(&order.place));
    for id in gone.iter().map(|resting| resting.order.id).collect::<Vec<_>>() {
        book.remove(id, None)?;
    }
    if book.len() == 0 {
        return snapshot.iter().try_for_each(|order| add(book, order, None));
    }
    let mut queues = IndexMap::<Place, Vec<&Order>>::default();
    for order in snapshot {
        queues.entry(order.place).or_default().push(order);
    }
    queues.values().try_for_each(|queue| reconcile_queue(book, queue))
}

fn reconcile_queue(book: &mut OrderBook, queue: &[&Order]) -> Result<()> {
    let known = queue.iter().filter_map(|order| Some((order.id, book.get(order.id)?.priority)));
    let mut staying = longest_rising(&known.collect::<Vec<_>>()).into_iter().peekable();
    for order in queue {
        let stays = staying.next_if_eq(&order.id).is_some();
        let next_staying = staying.peek().copied();
        match book.get(order.id).map(|resting| resting.order.size) {
            Some(size) if stays && size == order.size => {}
            Some(_) if stays => book.resize(order.id, order.size, None)?,
            Some(_) => book.requeue(order.id, order.size, next_staying)?,
            None => add(book, order, next_staying)?,
        }
    }
    Ok(())
}

fn add(book: &mut OrderBook, order: &Order, before: Option<u64>) -> Result<()> {
    book.apply(Event::Add { order: order.clone(), before, status: None })
}

/// The ids of the longest subsequence whose priorities rise, by patience sorting.
fn longest_rising(orders: &[(u64, i64)]) -> Vec<u64> {
    // For each length, the lowest priority that ends a rising run of it.
    let mut lowest_ends: Vec<i64> = Vec::new();
    let mut lengths = Vec::with_capacity(orders.len());
    for &(_, priority) in orders {
        let length = lowest_ends.partition_point(|end| *end < priority);
        match lowest_ends.get_mut(length) {
            Some(end) => *end = priority,
            None => lowest_ends.push(priority),
        }
        lengths.push(length + 1);
    }
    let mut run = Vec::with_capacity(lowest_ends.len());
    for (&(id, _), length) in orders.iter().zip(lengths).rev() {
        if length + run.len() == lowest_ends.len() {
            run.push(id);
        }
    }
    run.reverse();
    run
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_rising_run_is_found() {
        let orders = [(1, 30), (2, 10), (3, 20), (4, 50), (5, 40), (6, 5)];
        assert_eq!(longest_rising(&orders), [2, 3, 5]);
        assert!(longest_rising(&[]).is_empty());
    }
}
