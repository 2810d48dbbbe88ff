//! Every status that a message of `StreamL4Book` reports, for the `order-statuses` topic.

use xxhash_rust::xxh3::xxh3_64;

use crate::{
    AsOf, Decimal, Error, Result, Side,
    avro::encode,
    order::{Detail, User},
};

/// `schemas/order-statuses.avsc` documents each field.
pub struct Report {
    pub status: Box<str>,
    pub id: u64,
    pub user: Option<User>,
    pub side: Option<Side>,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    pub original_size: Option<Decimal>,
    pub detail: Detail,
}

pub struct OrderStatuses {
    as_of: AsOf,
    /// Each message's fields from `height` on.
    rows: Vec<Vec<u8>>,
    /// The error of the first status that could not be read. The others are kept.
    pub error: Option<Error>,
}

impl OrderStatuses {
    pub fn new(as_of: AsOf, reports: impl Iterator<Item = Result<Report>>) -> Self {
        let mut statuses = Self { as_of, rows: Vec::new(), error: None };
        for report in reports {
            match report {
                Ok(report) => statuses.rows.push(report.row(as_of.height.unwrap_or_default())),
                Err(error) => statuses.error = statuses.error.or(Some(error)),
            }
        }
        statuses
    }

    /// A checksum that is equal for every source of the block.
    pub fn checksum(&self) -> u64 {
        xxh3_64(&self.rows.concat())
    }

    /// `book` is the feed, the venue and the symbol. The messages' `seq` counts on from `last_seq`.
    pub fn bodies(&self, book: [&str; 3], ts_recv: i64, run: i64, last_seq: i64) -> Vec<Vec<u8>> {
        let mut head = Vec::new();
        encode!(&mut head, book[0], book[1], book[2], ts_recv, self.as_of.ts_event.unwrap_or_default(), run);
        let numbered = (last_seq + 1..).zip(&self.rows);
        let body = |(seq, row): (i64, &Vec<u8>)| {
            let mut body = head.clone();
            encode!(&mut body, seq);
            body.extend(row);
            body
        };
        numbered.map(body).collect()
    }
}

impl Report {
    fn row(&self, height: i64) -> Vec<u8> {
        let mut row = Vec::with_capacity(200);
        encode!(&mut row, height, self.status, self.id as i64, self.user, self.side.map(|side| side as i64));
        encode!(&mut row, self.price, self.size, self.original_size, self.detail);
        row
    }
}
