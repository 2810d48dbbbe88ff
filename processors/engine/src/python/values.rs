//! What Python parses with the engine: levels, blocks, order statuses and raw messages.

use pyo3::{
    prelude::*,
    sync::PyOnceLock,
    types::{PyInt, PyList, PyString, PyTuple},
};

use crate::{
    Decimal, Place, Quantity, Side,
    error::invalid,
    ladder::Level,
    parse::{self, quicknode, raw},
};

type Row = (String, String, Option<u32>);

#[pyclass(frozen, module = "depthline.processors._engine")]
pub struct Levels(pub crate::Levels);

#[pymethods]
impl Levels {
    #[new]
    fn new(bids: &Bound<PyList>, asks: &Bound<PyList>) -> PyResult<Self> {
        let mut levels = Vec::with_capacity(bids.len() + asks.len());
        for (side, rows) in [(Side::Bid, bids), (Side::Ask, asks)] {
            for row in rows {
                levels.push(level(side, row.cast()?)?);
            }
        }
        Ok(Self(crate::Levels::new(levels)))
    }

    fn __len__(&self) -> usize {
        self.0.as_slice().len()
    }

    #[getter]
    fn digest(&self) -> u64 {
        self.0.digest().0
    }

    #[getter]
    fn is_crossed(&self) -> bool {
        self.0.is_crossed()
    }

    fn sides(&self) -> (Vec<Row>, Vec<Row>) {
        let rows = |side| {
            let levels = self.0.as_slice().iter().filter(|(place, _)| place.side == side);
            levels
                .map(|(place, level)| (place.price.to_string(), level.size.to_string(), level.orders))
                .collect()
        };
        (rows(Side::Bid), rows(Side::Ask))
    }
}

fn level(side: Side, row: &Bound<PyTuple>) -> PyResult<Level> {
    let (price, size) = (decimal(row.get_borrowed_item(0)?)?, decimal(row.get_borrowed_item(1)?)?);
    let orders = if row.len() > 2 { row.get_borrowed_item(2)?.extract()? } else { None };
    Ok((Place { side, price }, Quantity { size, orders }))
}

/// Text or an integer. A float may have been rounded already, and `True` is an integer only to Python.
fn decimal(value: Borrowed<PyAny>) -> PyResult<Decimal> {
    if let Ok(text) = value.cast_exact::<PyString>() {
        Ok(text.to_str()?.parse()?)
    } else if value.is_exact_instance_of::<PyInt>() {
        Ok(value.str()?.to_str()?.parse()?)
    } else {
        Err(invalid!("{:.60} is not an exact number of zero or more", value.repr()?.to_string()).into())
    }
}

#[pyclass(module = "depthline.processors._engine")]
pub struct Block(pub parse::Block);

#[pymethods]
impl Block {
    #[staticmethod]
    fn from_l4_updates(payload: &[u8]) -> PyResult<Self> {
        Ok(Self(quicknode::l4_updates(payload)?))
    }

    #[staticmethod]
    fn from_l4_book(payload: &[u8], coin: &str) -> PyResult<Self> {
        Ok(Self(quicknode::l4_book(payload, coin)?))
    }

    #[getter]
    fn ts_event(&self) -> Option<i64> {
        self.0.as_of.ts_event
    }

    #[getter]
    fn height(&self) -> Option<i64> {
        self.0.as_of.height
    }

    #[getter]
    fn is_snapshot(&self) -> bool {
        self.0.is_snapshot
    }

    #[getter]
    fn has_unknown_fields(&self) -> bool {
        self.0.has_unknown_fields
    }

    #[getter]
    fn checksum(&self) -> u64 {
        self.0.checksum
    }

    #[getter]
    fn symbols(&self) -> Vec<&str> {
        self.0.symbols().collect()
    }

    fn digest(&self, symbol: &str) -> PyResult<u64> {
        Ok(self.0.digest(symbol)?.0)
    }
}

#[pyclass(frozen, module = "depthline.processors._engine")]
pub struct OrderStatuses(crate::OrderStatuses);

#[pymethods]
impl OrderStatuses {
    #[new]
    fn new(payload: &[u8]) -> PyResult<Self> {
        Ok(Self(quicknode::order_statuses(payload)?))
    }

    #[getter]
    fn checksum(&self) -> u64 {
        self.0.checksum()
    }

    #[getter]
    fn error(&self) -> Option<String> {
        self.0.error.as_ref().map(ToString::to_string)
    }

    fn bodies(
        &self,
        feed: &str,
        venue: &str,
        symbol: &str,
        ts_recv: i64,
        run: i64,
        last_seq: i64,
    ) -> Vec<Vec<u8>> {
        self.0.bodies([feed, venue, symbol], ts_recv, run, last_seq)
    }
}

#[pyfunction]
pub fn unpack_raw<'py>(py: Python<'py>, body: &[u8], version: u32) -> PyResult<Bound<'py, PyTuple>> {
    static KINDS: PyOnceLock<[Py<PyString>; raw::KINDS.len()]> = PyOnceLock::new();
    let kinds = KINDS.get_or_init(py, || raw::KINDS.map(|kind| PyString::intern(py, kind).unbind()));
    let batch = raw::batch(body, version)?;
    let records = batch.records.into_iter().map(|record| {
        let raw::Record { ts_recv, kind, payload, symbol, connection, n, ts_sent, chunk, chunks } = record;
        (ts_recv, &kinds[kind], payload, symbol, connection, n, ts_sent, chunk, chunks)
    });
    ((batch.feed, batch.feed_type, batch.stream, batch.is_private, batch.leg), PyList::new(py, records)?)
        .into_pyobject(py)
}

#[pyfunction]
pub fn without_float_tail(size: String) -> String {
    crate::parse::without_float_tail(&size).unwrap_or(size)
}
