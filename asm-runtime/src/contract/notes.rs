//! The items that the choices of a step have bound to their variables.

// Only the explorer asks for notes.
#![cfg_attr(not(feature = "explore"), allow(dead_code))]

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display, Write};
use core::ops::Range;

use castaway::cast;

use crate::api::outline::Outline;

#[derive(Clone, Default)]
pub struct Notes {
    list: Vec<Note>,
    /// The `Debug` texts of the items, one after another.
    text: String,
}

#[derive(Clone)]
struct Note {
    place: u64,
    variable: &'static str,
    item: Item,
}

#[derive(Clone)]
enum Item {
    Unprintable,
    /// Most items are numbers, and to print them would take longer than the step.
    Integer(i128),
    Text(Range<usize>),
}

#[inline(always)]
pub(crate) fn integer<T: ?Sized>(item: &T) -> Option<i128> {
    macro_rules! first_of {
        ($($Type:ty),*) => { None $(.or_else(|| cast!(item, &$Type).ok().map(|it| *it as i128)))* };
    }
    first_of!(usize, u8, u16, u32, u64, i32, i64)
}

impl Notes {
    pub fn clear(&mut self) {
        self.list.clear();
        self.text.clear();
    }

    /// A step may evaluate one choice several times, which gives one note.
    #[cold]
    pub fn add(
        &mut self,
        (place, variable): (u64, &'static str),
        integer: Option<i128>,
        printable: Option<&dyn Debug>,
    ) {
        if self.list.iter().any(|note| note.place == place && note.variable == variable) {
            return;
        }
        let item = match (integer, printable) {
            (Some(integer), _) => Item::Integer(integer),
            (None, None) => Item::Unprintable,
            (None, Some(item)) => {
                let start = self.text.len();
                let _ = write!(self.text, "{item:?}");
                Item::Text(start..self.text.len())
            }
        };
        self.list.push(Note { place, variable, item });
    }

    pub fn keep_places(&mut self, keeps: impl Fn(u64) -> bool) {
        self.list.retain(|note| keeps(note.place));
    }

    /// Whether the variable was bound to something that prints as `sought` does.
    #[inline]
    pub fn has<T: Debug + ?Sized>(&self, variable: &str, sought: &T) -> bool {
        let mut notes = self.list.iter().filter(|note| note.variable == variable);
        notes.any(|note| match (&note.item, integer(sought)) {
            (Item::Unprintable, _) => false,
            (Item::Integer(item), Some(sought)) => *item == sought,
            (Item::Integer(item), None) => prints(&sought, &alloc::format!("{item}")),
            (Item::Text(range), _) => prints(&sought, &self.text[range.clone()]),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }
}

/// Equal sets print their items in different orders, which does not count.
fn prints(item: &dyn Debug, text: &str) -> bool {
    crate::api::value::prints(item, text.as_bytes())
        || text.contains('{') && Outline::of(item) == Outline::of(&format_args!("{text}"))
}

/// Prints as `who = "bob", n = 2`.
impl Display for Notes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Note { variable, item, .. }) in self.list.iter().enumerate() {
            write!(f, "{}{variable} = ", if index == 0 { "" } else { ", " })?;
            match item {
                Item::Unprintable => f.write_str("(no `Debug`)")?,
                Item::Integer(item) => write!(f, "{item}")?,
                Item::Text(range) => f.write_str(&self.text[range.clone()])?,
            }
        }
        Ok(())
    }
}
