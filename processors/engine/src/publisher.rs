//! Turns one book's changes into messages: `seq`, parts, periodic snapshots, heartbeats and quotes.

use serde::Serialize;

use crate::{
    AsOf,
    avro::{Encode, encode},
    book::Book,
    ladder::Top,
    order_book::OrderBook,
    quote::{BookName, Quote},
};

/// The size limit for one message's rows. More are split into parts.
pub const MESSAGE_BYTES: usize = 512 * 1024;

/// A snapshot follows this many times the book's size in changes, so storage grows by a quarter at most.
const SIZES_BETWEEN_SNAPSHOTS: usize = 4;
const MIN_CHANGES_BETWEEN_SNAPSHOTS: usize = 1000;

/// The minimum interval between quotes for changes of the top, in ns.
const QUOTE_INTERVAL: i64 = 1_000_000_000;

/// In the order of the Avro enum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Live,
    Syncing,
    Crossed,
    Down,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    BookDiffs,
    OrderDiffs,
    TopOfBook,
    BookStatus,
    LatestQuotes,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Message<'a> {
    pub topic: Topic,
    pub key: &'a [u8],
    /// Avro without the framing, or JSON on `LatestQuotes`.
    pub body: &'a [u8],
}

/// Which topics an engine's books are published on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// All of them.
    Feed,
    /// None: it is a leg of a merged feed, and keeps a journal of each book.
    Leg,
    /// `OrderDiffs` alone, where a merged feed's status can differ from that of its levels.
    Orders,
}

/// What the books of one connection share, unless a book is given its own `id` or `depth_limit`.
#[derive(Clone, Debug)]
pub struct Run {
    pub feed: String,
    pub venue: String,
    pub id: i64,
    pub depth_limit: Option<i64>,
    pub role: Role,
}

/// What has been sent of one book on one topic. Times are `ts_recv`s.
#[derive(Clone, Copy, Debug, Default)]
pub struct PublishState {
    pub seq: i64,
    pub ts_sent: i64,
    pub ts_snapshot: i64,
    pub changes_since_snapshot: usize,
}

impl PublishState {
    fn is_due_a_snapshot(&self, book_size: usize) -> bool {
        self.changes_since_snapshot >= MIN_CHANGES_BETWEEN_SNAPSHOTS.max(SIZES_BETWEEN_SNAPSHOTS * book_size)
    }
}

/// The best bid is at or above the best ask, so nothing was published.
#[derive(Debug)]
pub struct Crossed;

/// Messages in one buffer, and the `ts_recv` that they get.
#[derive(Debug)]
pub struct Output {
    now: i64,
    bytes: Vec<u8>,
    /// Each message's topic, and where its key and its body start. It ends where the next one starts.
    starts: Vec<(Topic, usize, usize)>,
    /// The rows of the diff that is being made.
    rows: Vec<u8>,
}

impl Output {
    pub fn new(now: i64) -> Self {
        Self { now, bytes: Vec::with_capacity(1000), starts: Vec::new(), rows: Vec::with_capacity(1000) }
    }

    fn start(&mut self, topic: Topic, key: &str) {
        self.starts.push((topic, self.bytes.len(), self.bytes.len() + key.len()));
        self.bytes.extend_from_slice(key.as_bytes());
    }

    pub fn messages(&self) -> impl ExactSizeIterator<Item = Message<'_>> {
        self.starts.iter().enumerate().map(|(index, &(topic, key, body))| {
            let end = self.starts.get(index + 1).map_or(self.bytes.len(), |(_, next_key, _)| *next_key);
            Message { topic, key: &self.bytes[key..body], body: &self.bytes[body..end] }
        })
    }
}

#[derive(Debug)]
pub struct Publisher {
    key: String,
    name: BookName,
    /// The encoded feed, venue and symbol, with which every message starts.
    prefix: Vec<u8>,
    role: Role,
    pub run: i64,
    pub depth_limit: Option<i64>,
    pub status: Status,
    pub reason: String,
    needs_snapshot: bool,
    pub sent_status: Option<Status>,
    pub sent_top: Top,
    /// By `Topic`, for those that have a `seq`.
    pub topics: [PublishState; 4],
    /// The `ts_recv` of the last quote.
    pub ts_quoted: i64,
}

impl Publisher {
    pub fn new(run: &Run, symbol: &str) -> Self {
        let mut prefix = Vec::new();
        encode!(&mut prefix, *run.feed, *run.venue, *symbol);
        Self {
            key: format!("{}:{symbol}", run.feed),
            name: BookName::new(run, symbol),
            prefix,
            role: run.role,
            run: run.id,
            depth_limit: run.depth_limit,
            status: Status::Down,
            reason: String::new(),
            needs_snapshot: false,
            sent_status: None,
            sent_top: Top::default(),
            topics: Default::default(),
            ts_quoted: 0,
        }
    }

    pub fn is_live(&self) -> bool {
        self.status == Status::Live
    }

    /// Takes effect at the next `publish`. A book that becomes live then gets a snapshot.
    pub fn set_status(&mut self, status: Status, reason: String) {
        self.needs_snapshot |= status == Status::Live && !self.is_live();
        (self.status, self.reason) = (status, reason);
    }

    /// Sends what has changed since the last call.
    pub fn publish(&mut self, book: &mut Book, out: &mut Output) -> Result<(), Crossed> {
        // 1. Look at the top only now that the whole record has been applied.
        let top = if self.is_live() { book.ladder().top() } else { Top::default() };
        if top.is_crossed() {
            return Err(Crossed);
        }
        let is_new_status = self.sent_status != Some(self.status);

        // 2. The diff topics.
        if !self.is_live() {
            if is_new_status {
                self.send_heartbeats(book, out.now, out);
            }
        } else if std::mem::take(&mut self.needs_snapshot) {
            book.discard_changes();
            self.send_snapshots(book, out);
        } else {
            self.send_changes(book, out);
        }

        if self.role != Role::Feed {
            self.sent_status = Some(self.status);
            return Ok(());
        }

        // 3. The status and the top, if they differ from the last that were sent.
        if is_new_status {
            self.count(Topic::BookStatus, out.now);
            self.start(Topic::BookStatus, book.as_of, out);
            encode!(&mut out.bytes, *self.reason);
        }
        if is_new_status || top != self.sent_top {
            self.count(Topic::TopOfBook, out.now);
            self.start(Topic::TopOfBook, book.as_of, out);
            encode!(&mut out.bytes, top);
        }
        (self.sent_status, self.sent_top) = (Some(self.status), top);

        // 4. A new status is quoted at once. A new top waits for `send_quote_if_due`.
        if is_new_status {
            self.send_quote(out);
        }
        Ok(())
    }

    /// Sends a snapshot of a live book if either diff topic has had none since `ts`.
    pub fn refresh(&mut self, book: &Book, ts: i64, out: &mut Output) {
        if self.is_live() && self.diff_topics(book).iter().any(|topic| self.state(*topic).ts_snapshot < ts) {
            self.send_snapshots(book, out);
        }
    }

    /// Sends an empty diff on each topic that has had no message for the book after `quiet_since`.
    pub fn send_heartbeats(&mut self, book: &Book, quiet_since: i64, out: &mut Output) {
        for &topic in self.diff_topics(book) {
            if self.state(topic).ts_sent <= quiet_since {
                self.send_diff(topic, book.as_of, false, [false; 0], out);
            }
        }
    }

    /// Quotes a top that has changed, and any book that is due a heartbeat on this topic or on `BookDiffs`.
    /// Call it before `send_heartbeats`.
    pub fn send_quote_if_due(&mut self, quiet_since: i64, out: &mut Output) {
        let is_outdated = self.state(Topic::TopOfBook).ts_sent > self.ts_quoted;
        let is_quiet = self.ts_quoted.min(self.state(Topic::BookDiffs).ts_sent) <= quiet_since;
        let is_due = is_quiet || (is_outdated && out.now - self.ts_quoted >= QUOTE_INTERVAL);
        if is_due && self.role == Role::Feed {
            self.send_quote(out);
        }
    }

    pub fn state(&self, topic: Topic) -> &PublishState {
        &self.topics[topic as usize]
    }

    fn send_changes(&mut self, book: &mut Book, out: &mut Output) {
        for &topic in self.diff_topics(book) {
            match book.orders().filter(|_| topic == Topic::OrderDiffs) {
                Some(orders) => self.send_rows(topic, orders.changes(), orders.len(), book, out),
                None => {
                    let levels = book.ladder_mut().take_changes();
                    self.send_rows(topic, &levels, book.ladder().len(), book, out);
                }
            }
        }
        book.discard_changes();
    }

    fn diff_topics(&self, book: &Book) -> &'static [Topic] {
        match self.role {
            Role::Feed if book.orders().is_some() => &[Topic::BookDiffs, Topic::OrderDiffs],
            Role::Feed => &[Topic::BookDiffs],
            Role::Leg => &[],
            Role::Orders => &[Topic::OrderDiffs],
        }
    }

    /// Sends changes if there are any, and after them a snapshot if one is due.
    fn send_rows(&mut self, topic: Topic, rows: &[impl Encode], size: usize, book: &Book, out: &mut Output) {
        if !rows.is_empty() {
            self.send_diff(topic, book.as_of, false, rows, out);
            if self.state(topic).is_due_a_snapshot(size) {
                self.send_snapshot(topic, book, out);
            }
        }
    }

    /// A `ts_recv` identifies a snapshot, so a topic that has just had one gets no other.
    fn send_snapshots(&mut self, book: &Book, out: &mut Output) {
        for &topic in self.diff_topics(book) {
            if self.state(topic).ts_snapshot != out.now {
                self.send_snapshot(topic, book, out);
            }
        }
    }

    fn send_snapshot(&mut self, topic: Topic, book: &Book, out: &mut Output) {
        match book.orders().filter(|_| topic == Topic::OrderDiffs).map(OrderBook::all) {
            Some(orders) => self.send_diff(topic, book.as_of, true, orders, out),
            None => self.send_diff(topic, book.as_of, true, book.ladder().levels(), out),
        }
        let state = &mut self.topics[topic as usize];
        (state.ts_snapshot, state.changes_since_snapshot) = (out.now, 0);
    }

    fn send_diff(
        &mut self,
        topic: Topic,
        as_of: AsOf,
        is_snapshot: bool,
        rows: impl IntoIterator<Item = impl Encode>,
        out: &mut Output,
    ) {
        let parts = encode_parts(rows, &mut out.rows);
        let total_rows: usize = parts.iter().map(|part| part.rows).sum();
        self.count(topic, out.now).changes_since_snapshot += total_rows;
        for (number, part) in parts.iter().enumerate() {
            self.start(topic, as_of, out);
            encode!(&mut out.bytes, is_snapshot, self.depth_limit, total_rows, number, parts.len());
            if part.rows > 0 {
                encode!(&mut out.bytes, part.rows);
                out.bytes.extend_from_slice(&out.rows[part.bytes.clone()]);
            }
            encode!(&mut out.bytes, 0i64); // the end of the array
        }
    }

    fn send_quote(&mut self, out: &mut Output) {
        self.ts_quoted = out.now;
        out.start(Topic::LatestQuotes, &self.key);
        Quote::new(&self.name, self.status, &self.reason, self.sent_top, out.now).write(&mut out.bytes);
    }

    /// Takes a topic's next `seq`.
    fn count(&mut self, topic: Topic, now: i64) -> &mut PublishState {
        let state = &mut self.topics[topic as usize];
        (state.seq, state.ts_sent) = (state.seq + 1, now);
        state
    }

    /// Begins a message with the fields that the Avro topics start with.
    fn start(&self, topic: Topic, as_of: AsOf, out: &mut Output) {
        let as_of = if self.is_live() { as_of } else { AsOf::default() };
        out.start(topic, &self.key);
        out.bytes.extend_from_slice(&self.prefix);
        encode!(&mut out.bytes, out.now, as_of, self.run, self.state(topic).seq, self.status as i64);
    }
}

struct Part {
    rows: usize,
    bytes: std::ops::Range<usize>,
}

/// Encodes rows into `buffer`, and splits them into one or more parts of at most `MESSAGE_BYTES`.
fn encode_parts(rows: impl IntoIterator<Item = impl Encode>, buffer: &mut Vec<u8>) -> Vec<Part> {
    buffer.clear();
    let (mut parts, mut part) = (Vec::new(), Part { rows: 0, bytes: 0..0 });
    for row in rows {
        row.encode(buffer);
        if buffer.len() - part.bytes.start > MESSAGE_BYTES {
            let next = Part { rows: 0, bytes: part.bytes.end..part.bytes.end };
            parts.push(std::mem::replace(&mut part, next));
        }
        (part.rows, part.bytes.end) = (part.rows + 1, buffer.len());
    }
    parts.push(part);
    parts
}
