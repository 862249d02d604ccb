//! What the worker learns of the pace of handlers.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::pure::Errand;

/// An attempt that ends within this time is quick.
pub const QUICK: Duration = Duration::from_millis(20);
/// After so many quick attempts in a row, the next of that symbol is expected to be quick too.
const STREAK: u8 = 4;

/// How many of the latest attempts of each symbol were quick. It only chooses the faster way.
#[derive(Default)]
pub struct Pace(Mutex<HashMap<String, u8>>);

impl Pace {
    pub fn expects_quick(&self, errand: &Errand) -> bool {
        let streaks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        streaks.get(symbol(errand)) == Some(&STREAK)
    }

    pub fn note_slow(&self, errand: &Errand) {
        self.note(symbol(errand).into(), false);
    }

    pub fn note(&self, symbol: String, is_quick: bool) {
        let mut streaks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let streak = streaks.entry(symbol).or_default();
        *streak = if is_quick { STREAK.min(*streak + 1) } else { 0 };
    }
}

/// A query's parcel starts with `{"query":{"symbol":"`.
pub fn symbol(errand: &Errand) -> &str {
    errand.query.text.split('"').nth(5).unwrap_or_default()
}
