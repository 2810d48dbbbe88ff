//! The functions with which the arbiter of a merged feed works on several engines.

use pyo3::prelude::*;

use super::engine::Engine;
use crate::{AsOf, merge};

/// A leg's name, its engine, and whether it is current.
type Leg<'py> = (String, PyRefMut<'py, Engine>, bool);

type Position = Option<(i64, i64)>;

#[pyclass(frozen, get_all, module = "depthline.processors._engine")]
pub struct Known {
    since: i64,
    through: i64,
    source: String,
    last_change: Option<i64>,
    has_block: bool,
    levels: Option<u64>,
    orders: Option<u64>,
}

#[pyfunction]
#[pyo3(signature = (engine, symbol, height=0))]
pub fn known(engine: &Engine, symbol: &str, height: i64) -> Option<Known> {
    let known = engine.0.known(symbol)?;
    let (book, digests) = (known.book, known.at(height));
    Some(Known {
        since: known.since,
        through: known.through,
        source: book.cursor.source.to_string(),
        last_change: book.as_of.height,
        has_block: book.history.heights(height, height).next().is_some(),
        levels: digests.map(|digests| digests.levels.0),
        orders: book.orders().and(digests).map(|digests| digests.orders.0),
    })
}

#[pyfunction]
pub fn is_in_sequence(published: &Engine, symbol: &str, leg: &Engine) -> bool {
    leg.0
        .known(symbol)
        .zip(published.0.known(symbol))
        .is_some_and(|(leg, published)| leg.continues(published))
}

#[pyfunction]
pub fn take_progress(leg: &mut Engine) -> (Position, Position) {
    let progress = std::mem::take(&mut leg.0.progress);
    let position = |as_of: AsOf| as_of.height.zip(as_of.ts_event);
    (progress.snapshot.and_then(position), progress.change.and_then(position))
}

#[pyfunction]
pub fn differences(published: Vec<PyRef<Engine>>, mut legs: Vec<Leg>) -> Vec<(String, i64)> {
    merge::differences(&engines(&published), &mut borrow(&mut legs))
}

#[pyfunction]
pub fn follow(
    published: &mut Engine,
    mut legs: Vec<Leg>,
    confirm: bool,
    levels: Option<&Engine>,
) -> PyResult<(bool, Vec<(String, i64)>)> {
    let remainder = published.0.follow(&borrow(&mut legs), confirm, levels.map(|levels| &levels.0))?;
    Ok((remainder.has_more, remainder.unsettled))
}

#[pyfunction]
pub fn copy_book(published: &mut Engine, symbol: &str, name: &str, leg: &mut Engine) -> PyResult<()> {
    Ok(published.0.copy(symbol, merge::Leg { name, engine: &mut leg.0, is_current: true })?)
}

#[pyfunction]
pub fn retract(published: &mut Engine, symbol: &str) {
    published.0.retract(symbol);
}

#[pyfunction]
pub fn release(published: Vec<PyRef<Engine>>, mut legs: Vec<Leg>) {
    merge::release(&engines(&published), &mut borrow(&mut legs));
}

fn engines<'a>(published: &'a [PyRef<Engine>]) -> Vec<&'a crate::Engine> {
    published.iter().map(|engine| &engine.0).collect()
}

fn borrow<'a>(legs: &'a mut [Leg]) -> Vec<merge::Leg<'a>> {
    let legs = legs.iter_mut();
    legs.map(|(name, engine, is_current)| merge::Leg { name, engine: &mut engine.0, is_current: *is_current })
        .collect()
}
