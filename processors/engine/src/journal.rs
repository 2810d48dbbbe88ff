//! The blocks of one book on one leg of a merged feed, kept until the arbiter has published them.

use std::collections::VecDeque;

use crate::{AsOf, digest::HISTORY_LENGTH, ladder::Level, order_book::OrderChange};

/// One block's changes to a book.
#[derive(Debug)]
pub struct Step {
    pub as_of: AsOf,
    pub levels: Vec<Level>,
    pub orders: Vec<OrderChange>,
}

impl Step {
    pub fn height(&self) -> i64 {
        self.as_of.height.unwrap_or_default()
    }
}

#[derive(Debug, Default)]
pub struct Journal {
    /// The journal holds every step above this height.
    pub after: i64,
    pub steps: VecDeque<Step>,
    /// Up to this height, the book has no unresolved difference from another leg.
    pub compared: i64,
}

impl Journal {
    /// Restarts the journal after a snapshot that skipped blocks.
    pub fn starting_at(height: i64) -> Self {
        Self { after: height, steps: VecDeque::new(), compared: height - 1 }
    }

    /// `last_height` is that of the book's previous step or snapshot.
    pub fn push(&mut self, step: Step, last_height: Option<i64>) {
        let height = step.height();
        if let Some(last) = last_height.filter(|last| *last >= height) {
            // Part of that block may have been published, so only the whole book can be trusted.
            self.release(last.saturating_add(1));
            self.compared = self.compared.min(height - 1);
            return;
        }
        if self.steps.len() >= HISTORY_LENGTH {
            self.release(self.steps[0].height());
        }
        self.steps.push_back(step);
    }

    pub fn first_above(&self, height: i64) -> Option<&Step> {
        self.steps.get(self.steps.partition_point(|step| step.height() <= height))
    }

    /// Drops the steps up to a height.
    pub fn release(&mut self, height: i64) {
        self.steps.drain(..self.steps.partition_point(|step| step.height() <= height));
        self.after = self.after.max(height);
    }
}
