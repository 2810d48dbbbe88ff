//! The JSON in which a Hyperliquid node reports a block's order statuses and book diffs.
//!
//! Most statuses are of rejected orders, which never rest. Values therefore stay unparsed slices of the
//! input until a diff needs them.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::{Block, TRIGGERED, nanoseconds, optional, place, side, size, user};
use crate::{
    AsOf, Decimal, Error, HashMap, MAX_ENTRIES, OrderStatuses, Result,
    error::invalid,
    order::{Detail, Event, Order, OrderStatus},
    order_statuses::Report,
    require_within_limit,
};

#[derive(Deserialize)]
struct Data<'a> {
    #[serde(borrow)]
    book_diffs: Vec<Diff<'a>>,
    order_statuses: Option<Vec<Status<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound = "'de: 'a")]
struct Diff<'a> {
    coin: Field<'a>,
    oid: Field<'a>,
    user: Field<'a>,
    side: Field<'a>,
    px: Field<'a>,
    raw_book_diff: Field<'a>,
    /// In place of `raw_book_diff`, QuickNode's page shows only the order's new size.
    sz: Field<'a>,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a")]
struct Action<'a> {
    new: Option<Sizes<'a>>,
    update: Option<Sizes<'a>>,
    modified: Option<Sizes<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound = "'de: 'a")]
struct Sizes<'a> {
    sz: Field<'a>,
    insert_before: Field<'a>,
    orig_sz: Field<'a>,
    new_sz: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound = "'de: 'a")]
struct Status<'a> {
    status: Field<'a>,
    user: Field<'a>,
    order: Option<Terms<'a>>,
    /// In place of `order`, on QuickNode's page.
    oid: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound = "'de: 'a")]
struct Terms<'a> {
    oid: Field<'a>,
    side: Field<'a>,
    limit_px: Field<'a>,
    sz: Field<'a>,
    orig_sz: Field<'a>,
    timestamp: Field<'a>,
    order_type: Field<'a>,
    tif: Field<'a>,
    cloid: Field<'a>,
    reduce_only: Field<'a>,
    is_trigger: Field<'a>,
    trigger_condition: Field<'a>,
    trigger_px: Field<'a>,
    is_position_tpsl: Field<'a>,
}

/// Adds a block's diffs to `block`. One that names no coin belongs to `default_coin`.
pub fn read_events(json: &str, default_coin: &str, block: &mut Block) -> Result<()> {
    let data = read_data(json)?;
    let mut statuses: HashMap<u64, Vec<&Status>> =
        data.book_diffs.iter().filter_map(|diff| Some((diff.oid.uint().ok()?, Vec::new()))).collect();
    for status in data.order_statuses.iter().flatten() {
        let id = status.order.as_ref().map_or(status.oid, |terms| terms.oid).uint();
        if let Some(of_order) = id.ok().and_then(|id| statuses.get_mut(&id)) {
            of_order.push(status);
        }
    }
    for diff in &data.book_diffs {
        let coin = if diff.coin.is_absent() { default_coin.into() } else { diff.coin.text()? };
        block.events_of(&coin)?.push(diff.oid.uint().and_then(|id| diff.event(id, &statuses[&id])));
    }
    Ok(())
}

pub fn read_statuses(json: &str, as_of: AsOf) -> Result<OrderStatuses> {
    Ok(OrderStatuses::new(as_of, read_data(json)?.order_statuses.iter().flatten().map(Status::report)))
}

fn read_data(json: &str) -> Result<Data<'_>> {
    if json.len() > 2 * MAX_ENTRIES {
        let brackets = json.bytes().filter(|byte| matches!(byte, b'[' | b'{')).count();
        require_within_limit(brackets, "JSON objects and lists in a message")?;
    }
    object(json)
}

impl Status<'_> {
    fn report(&self) -> Result<Report> {
        let none = Terms { oid: self.oid, ..Terms::default() };
        let terms = self.order.as_ref().unwrap_or(&none);
        Ok(Report {
            status: self.status.word()?.ok_or_else(|| invalid!("an order's status is missing"))?,
            id: terms.oid.uint()?,
            user: self.user.non_empty().map(|field| user(&field.text()?)).transpose()?,
            side: terms.side.non_empty().map(|field| side(&field.text()?)).transpose()?,
            price: terms.limit_px.non_empty().map(Field::decimal).transpose()?,
            size: terms.sz.non_empty().map(Field::size).transpose()?,
            original_size: terms.orig_sz.non_empty().map(Field::size).transpose()?,
            detail: terms.detail()?,
        })
    }
}

impl Diff<'_> {
    /// `statuses` are this order's in this block.
    fn event(&self, id: u64, statuses: &[&Status]) -> Result<Event> {
        let last_status = || statuses.last().map_or(Ok(None), |last| last.status.word());
        let resize = |size, old_size| {
            let side = self.side.non_empty().map(|field| side(&field.text()?)).transpose()?;
            let price = self.px.non_empty().map(Field::decimal).transpose()?;
            // Any other status is that of the order's arrival or removal in the same block.
            let status = last_status()?.filter(|status| !is_arrival(status) && !is_cancellation(status));
            Ok(Event::Resize { id, size, old_size, side, price, status })
        };
        let remove = || Ok(Event::Remove { id, status: last_status()?.filter(|status| !is_arrival(status)) });
        match self.raw_book_diff.0 {
            None => match self.sz.size()? {
                Decimal::ZERO => remove(),
                size => Ok(Event::Upsert {
                    id,
                    if_resting: Box::new(resize(size, None)),
                    if_new: Box::new(self.addition(id, size, None, statuses)),
                }),
            },
            Some(r#""remove""#) => remove(),
            Some(json) => match object(json) {
                Ok(Action { update: Some(sizes), .. }) => {
                    let old_size = (!sizes.orig_sz.is_absent()).then(|| sizes.orig_sz.size());
                    resize(sizes.new_sz.size()?, old_size.transpose()?)
                }
                Ok(Action { modified: Some(sizes), .. }) => resize(sizes.sz.size()?, None),
                Ok(Action { new: Some(sizes), .. }) => {
                    let before = sizes.insert_before.non_null().map(Field::uint).transpose()?;
                    self.addition(id, sizes.sz.size()?, before, statuses)
                }
                _ => Err(invalid!("{json:.60} is not a kind of diff")),
            },
        }
    }

    /// The order's first status fills in what the diff leaves out.
    fn addition(&self, id: u64, size: Decimal, before: Option<u64>, statuses: &[&Status]) -> Result<Event> {
        let none = Status::default();
        let first = statuses.first().copied().unwrap_or(&none);
        let side = self.side.non_empty().or(first.order.as_ref().map(|terms| terms.side)).unwrap_or_default();
        let order = Order {
            id,
            user: user(&self.user.non_empty().unwrap_or(first.user).text_or_empty()?)?,
            place: place(&side.text()?, &self.px.number()?)?,
            size,
            detail: first.order.as_ref().map(Terms::detail).transpose()?.map(Arc::new),
        };
        Ok(Event::Add {
            order,
            before,
            status: first.status.word()?.filter(|status| !is_cancellation(status)),
        })
    }
}

fn is_arrival(status: &str) -> bool {
    matches!(status, "open" | "triggered")
}

/// Such as `canceled`, `marginCanceled` or `scheduledCancel`.
fn is_cancellation(status: &str) -> bool {
    status.contains("cancel") || status.contains("Cancel")
}

impl Terms<'_> {
    fn detail(&self) -> Result<Detail> {
        let placed_ms = self.timestamp.non_empty().map_or(Ok(0), Field::uint)?;
        let trigger_condition = self.trigger_condition.word()?;
        let has_fired = trigger_condition.as_deref() == Some(TRIGGERED);
        Ok(Detail {
            ts_placed: Some(nanoseconds(placed_ms)?).filter(|ts| *ts != 0),
            order_type: self.order_type.word()?,
            time_in_force: self.tif.word()?,
            client_id: self.cloid.word()?,
            reduce_only: self.reduce_only.flag()?,
            is_trigger: has_fired.then_some(true).or(self.is_trigger.flag()?),
            trigger_condition,
            trigger_price: self.trigger_px.non_empty().map(Field::decimal).transpose()?,
            is_position_tpsl: self.is_position_tpsl.flag()?,
        })
    }
}

/// serde would also fill a struct from an array, by position.
fn object<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T> {
    if !json.trim_start().starts_with('{') {
        return Err(invalid!("{json:.60} is not an object"));
    }
    serde_json::from_str(json).map_err(|error| invalid!("{:.300}", error.to_string()))
}

/// The JSON text of one value, or `None` if its key is absent.
#[derive(Clone, Copy, Default)]
struct Field<'a>(Option<&'a str>);

impl<'de: 'a, 'a> Deserialize<'de> for Field<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        <&RawValue>::deserialize(deserializer).map(|raw| Self(Some(raw.get())))
    }
}

impl<'a> Field<'a> {
    fn is_absent(self) -> bool {
        self.0.is_none()
    }

    fn non_null(self) -> Option<Self> {
        (!matches!(self.0, None | Some("null"))).then_some(self)
    }

    fn non_empty(self) -> Option<Self> {
        self.non_null().filter(|field| field.0 != Some(r#""""#))
    }

    fn text(self) -> Result<Cow<'a, str>> {
        let json = self.0.unwrap_or_default();
        match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => Ok(plain.into()),
            _ => serde_json::from_str::<String>(json).map(Cow::from).map_err(|_| self.is_not("text")),
        }
    }

    fn text_or_empty(self) -> Result<Cow<'a, str>> {
        self.non_null().map_or(Ok("".into()), Self::text)
    }

    fn word(self) -> Result<OrderStatus> {
        optional(&self.text_or_empty()?)
    }

    /// The digits of a number, which may be in quotes.
    fn number(self) -> Result<Cow<'a, str>> {
        match self.0 {
            Some(bare) if !bare.starts_with('"') => Ok(bare.into()),
            _ => self.text(),
        }
    }

    fn decimal(self) -> Result<Decimal> {
        self.number()?.parse()
    }

    fn size(self) -> Result<Decimal> {
        size(&self.number()?)
    }

    fn uint(self) -> Result<u64> {
        let digits = self.number()?;
        digits.parse().ok().filter(|_| !digits.starts_with('+')).ok_or_else(|| self.is_not("a whole number"))
    }

    fn flag(self) -> Result<Option<bool>> {
        let json = self.non_null().and_then(|field| field.0);
        json.map(|json| json.parse().map_err(|_| self.is_not("true or false"))).transpose()
    }

    fn is_not(self, expected: &str) -> Error {
        match self.0 {
            Some(json) => invalid!("{json:.60} is not {expected}"),
            None => invalid!("a field of a diff is missing"),
        }
    }
}
